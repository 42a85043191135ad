"""A library shaped like a real one, which a tool beside the samples writes from one real frame."""

import subprocess
import sys

from tests import needs

_CLASSIFICATION = 39  # In the header of a bare A.TOC.


def write_world(root, fraction, marked=False):
    """`fraction` shrinks each area but keeps the extent. `marked` makes every disc RESTRICTED."""
    command = [sys.executable, needs.shared("tools/world.py"), root, str(fraction)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    for path in root.glob("*/RPF/A.TOC") if marked else ():
        with open(path, "r+b") as toc:
            toc.seek(_CLASSIFICATION)
            assert toc.read(1) == b"U"
            toc.seek(-1, 1)
            toc.write(b"R")
    return root
