"""One tree of files, with names that every container can hold."""

import os
import random

MTIME = 1_000_000_000
_random = random.Random(1)
FILES = {
    "README.TXT": b"Charts\n",
    "RPF/A.TOC": _random.randbytes(3000),
    "RPF/EMPTY.TXT": b"",
    "RPF/Z1/NOISE.ON1": _random.randbytes(70_000),
    "RPF/Z1/PLAIN.ON1": bytes(_random.choices(b"abcd", k=140_000)),
    "RPF/Z1/SPARSE.ON1": b"start" + bytes(9000) + b"end",
    "RPF/Z1/WHOLE.ON1": _random.randbytes(4096),
    **{f"RPF/Z2/{number:08}.TP2": _random.randbytes(40 + number) for number in range(60)},
}


def write_tree(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    for path in folder.rglob("*"):
        os.utime(path, (MTIME, MTIME))
    return folder
