"""Thumbnails of whole files, as a job for a worker."""

from collections.abc import Iterator, Sequence

from rpffs.errors import FormatError
from rpffs.formats.nitf import read_nitf
from rpffs.formats.nitf_image import read_image
from rpffs.formats.rpf.addresses import find_components
from rpffs.formats.rpf.colors import Colors, find_table
from rpffs.formats.rpf.sections import read_header_section
from rpffs.formats.rpf.subframes import Subframes, locate_subframes, read_packed
from rpffs.formats.rpf.vq import thumbnail
from rpffs.media.base import Blob, BytesBlob


def reduce_charts(files: Sequence[bytes], levels: Sequence[int]) -> Iterator[bytes]:
    """A job for any process: each level of each file, or nothing for a file that is no plain case.

    The index has read these frames' headers, so only what the pixels need is parsed again.
    """
    for blob in map(BytesBlob, files):
        try:
            subframes, colors = _pixel_parts(blob)
            packed = read_packed(blob, subframes)
            yield from [thumbnail(packed, colors, level).tobytes() for level in levels]
        except FormatError:
            yield from [b""] * len(levels)


def _pixel_parts(blob: Blob) -> tuple[Subframes, Colors]:
    nitf = read_nitf(blob)
    image = read_image(blob, nitf)
    if image.compression not in ("C4", "M4"):
        raise FormatError("it is not vector-quantised")
    order, components = find_components(blob, read_header_section(blob, nitf), nitf, image, [])
    subframes = locate_subframes(blob, order, components, image, [])
    table = find_table(blob, order, components, image, None, [])
    return subframes, Colors(table, subframes.transparent_code)
