"""Unmounts from outside the daemon: either a live mount, or one that a killed daemon left."""

import contextlib
import errno
import os
import subprocess
import time

from rpffs.daemon import checks, control, table
from rpffs.daemon.holders import holders
from rpffs.daemon.table import Mount
from rpffs.errors import Error
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.problems import log

_EXIT_PATIENCE = 5.0  # Seconds.
_GLANCE_SECONDS = 0.002


def unmount(mount: Mount, *, lazy: bool) -> None:
    """Unmount. Unless `lazy`, wait for the daemon to release its sources, so a disc
    can be ejected."""
    pid = None if lazy else control.daemon_pid(mount)
    _detach(mount, lazy=lazy or is_dead(mount))
    # A bind mount elsewhere keeps the daemon serving.
    if pid and all(other.device != mount.device for other in table.mounts()):
        deadline = time.monotonic() + _EXIT_PATIENCE
        while _is_running(pid) and time.monotonic() < deadline:
            time.sleep(_GLANCE_SECONDS)


def _is_running(pid: int) -> bool:
    """Whether the process may still hold files, as even a zombie does until its
    last thread ends."""
    with contextlib.suppress(OSError), open(f"/proc/{pid}/status", "rb") as file:
        status = file.read()
        return not (b"\nState:\tZ" in status and b"\nThreads:\t1\n" in status)
    return False


def clear_dead(point: str) -> None:
    while (mount := table.mount_at(point)) and mount.is_rpffs and is_dead(mount):
        _detach(mount, lazy=True)
        log.warning("%s: cleared a dead mount, left by a daemon that was killed", point)


def is_dead(mount: Mount) -> bool:
    """Whether the kernel says that the mount's daemon is gone. A slow or stopped daemon
    is not dead."""
    if control.daemon_pid(mount) is not None:
        return False

    def probe(point: str) -> bool:
        try:
            os.statvfs(point)  # Unlike stat, never answered from the kernel's cache.
        except OSError as error:
            return error.errno in (errno.ENOTCONN, errno.ECONNABORTED)
        return False

    return any(parallel_map(probe, [mount.point], seconds=control.PATIENCE))


def _detach(mount: Mount, *, lazy: bool) -> None:
    if os.geteuid() == 0:
        command = ["/bin/umount", "--no-canonicalize", "--internal-only"]
        command += ["--lazy"] if lazy else []
    else:
        command = [checks.fusermount(), "-uz" if lazy else "-u"]
    result = subprocess.run(
        [*command, "--", mount.point],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env={"LC_ALL": "C"},
        cwd="/",
    )
    if result.returncode == 0:
        return
    reason = " ".join(os.fsdecode(result.stderr).split())
    if reason.rstrip(".").endswith("busy"):
        users = holders(mount.point) or "a program or share that you cannot see"
        reason = f"it is in use by {users}; close its files and leave its folders, or add --lazy"
    elif os.geteuid() not in (0, mount.owner):
        reason = "another user mounted it; use sudo"
    elif "Permission denied" in reason:
        reason = f"{reason}; {checks.APPARMOR}"
    raise Error(f"cannot unmount: {reason}", file=mount.point)
