"""The library that is swept: every kind of source, in as few bytes and calls as will do."""

import errno
import os
import struct
import zipfile
from dataclasses import replace

from rpffs.sample import Cell, Marking, Toc, iso_image
from tests.charts import frame, write

SOURCES = ("shelf", "disc.iso", "marked/Z1")
FAR_SOURCE = "far"
"""It makes the mosaics large enough to have overviews on disk, and too large to export."""
MARKING = b"RESTRICTED"

_TINY = Cell.at("ECRG", "LF", 500_000, 20, -40, dpi=16)
_CHART = Cell.at("CADRG", "ON", 1_000_000, 20, -40)
_ONE_SUBFRAME = range(1, 36)
_NOBODY = 65534
# Tag, permissions and id: the owner, one user who is denied, the group, the mask and others.
_ACL = [(1, 6, -1), (2, 0, _NOBODY), (4, 4, -1), (16, 4, -1), (32, 4, -1)]


def build(root):
    shelf = root / "shelf"
    in_folder, in_image, in_zip, loose = (frame(_TINY.moved(columns=n), seed=n) for n in range(4))
    write(shelf, in_folder)
    (shelf / "EPF/CURRENCY.xml").unlink()
    (shelf / "sheet.ntf").write_bytes(loose.data)
    (root / "disc.iso").write_bytes(iso_image({in_image.name: in_image.data}))
    with zipfile.ZipFile(shelf / "charts.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(in_zip.name, in_zip.data)
    _write_imagine(shelf / "heights.img")
    _deny_one_user(shelf / "heights.img")
    _write_guarded(root / "marked")
    (root / FAR_SOURCE).mkdir()
    for far in frame(_TINY.moved(columns=40)), frame(_CHART.moved(columns=4), absent=_ONE_SUBFRAME):
        (root / FAR_SOURCE / far.name).write_bytes(far.data)


def _write_guarded(folder):
    """A frame that only its owner may read, and only the TOC above its SOURCE marks.

    But for FAR_SOURCE it is alone in its series, so any mosaic of that series holds its pixels.
    """
    guarded = frame(_CHART, absent=_ONE_SUBFRAME)
    toc = Toc.of([replace(guarded.spec, marking=Marking("R"))])
    toc = replace(toc, records=[record._replace(path="./Z1/") for record in toc.records])
    (folder / "Z1").mkdir(parents=True)
    (folder / "A.TOC").write_bytes(toc.to_bytes())
    (folder / "Z1" / guarded.name).write_bytes(guarded.data)
    (folder / "Z1" / guarded.name).chmod(0o600)


def _write_imagine(path):
    from tests.hfa import judge  # Not sooner, since GDAL would make every fork slower.

    judge.write(path)


def _deny_one_user(path):
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in _ACL)
    try:
        os.setxattr(path, "system.posix_acl_access", acl)
    except OSError as error:
        if error.errno != errno.EOPNOTSUPP:
            raise
