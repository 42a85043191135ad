"""What a process says of its own conditions. A confined worker cannot be examined from outside."""

import json
import os
import socket
import sys
from pathlib import Path


def conditions(package_file):
    maps = Path("/proc/self/maps").read_text().splitlines()
    heap = next(line for line in maps if line.endswith("[heap]"))
    with open("/proc/self/exe", "rb") as program:
        elf_type = int.from_bytes(program.read(18)[16:], sys.byteorder)
    os.umask(umask := os.umask(0o077))
    return {
        "command": " ".join(sys.orig_argv),
        "package_file": package_file,
        "elf_type": elf_type,
        "heap": int(heap.partition("-")[0], 16),
        "uid": os.geteuid(),
        "umask": umask,
        "buffers": [_granted(option) for option in (socket.SO_SNDBUF, socket.SO_RCVBUF)],
    }


def report_to(folder):
    """Write the conditions there at the moment when this process imports rpffs."""

    def on_event(event, arguments):
        file = getattr(arguments[0], "co_filename", "") if event == "exec" else ""
        if file.endswith("/rpffs/__init__.py"):
            Path(folder, f"{os.getpid()}.json").write_text(json.dumps(conditions(file)))

    sys.addaudithook(on_event)


def _granted(option):
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setsockopt(socket.SOL_SOCKET, option, 4 << 20)
        return probe.getsockopt(socket.SOL_SOCKET, option) // 2  # The kernel doubles it.
