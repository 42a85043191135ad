"""ISO 9660 images whose bytes depend on nothing but their files."""

import io
import struct
from collections.abc import Mapping
from pathlib import PurePosixPath

from rpffs.sample.nitf import TIMESTAMP

_SECTOR = 2048
_DESCRIPTOR = 16 * _SECTOR
_RECORD_DATE = bytes(
    [int(TIMESTAMP[:4]) - 1900, *(int(TIMESTAMP[n : n + 2]) for n in range(4, 14, 2)), 0]
)


def iso_image(files: Mapping[str, bytes], label: str = "RPFFS_SYNTHETIC") -> bytes:
    """A plain image as pressed discs have it: upper-case names that end in ;1."""
    from pycdlib.pycdlib import PyCdlib

    iso = PyCdlib()
    iso.new(interchange_level=2, vol_ident=label, app_ident_str="RPFFS")
    paths = {PurePosixPath("/", name.upper()): data for name, data in files.items()}
    for folder in sorted({folder for path in paths for folder in path.parents[:-1]}):
        iso.add_directory(str(folder))
    for path, data in paths.items():
        iso.add_fp(io.BytesIO(data), len(data), f"{path};1")
    written = io.BytesIO()
    iso.write_fp(written)
    iso.close()

    # pycdlib stamps everything with the present time.
    image = bytearray(written.getvalue())
    for date in 813, 830, 864:
        image[_DESCRIPTOR + date : _DESCRIPTOR + date + 17] = f"{TIMESTAMP}00\0".encode()
    _backdate(image, _DESCRIPTOR + 156, descend=True)
    return bytes(image)


def _backdate(image: bytearray, record: int, *, descend: bool) -> None:
    image[record + 18 : record + 25] = _RECORD_DATE
    if not (descend and image[record + 25] & 2):
        return
    sector, length = struct.unpack_from("<I4xI", image, record + 2)
    for start in range(sector * _SECTOR, sector * _SECTOR + length, _SECTOR):
        child = start
        while child < start + _SECTOR and image[child]:
            _backdate(image, child, descend=image[child + 33] > 1)  # 0 and 1 name "." and ".."
            child += image[child]
