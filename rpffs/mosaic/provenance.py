"""What a small part of the mosaics, such as a sheet or a web tile, takes from its own frames."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from rpffs.formats.marking import Marking, highest
from rpffs.index.stacks import Stacks
from rpffs.media.access import Access
from rpffs.mosaic.plan import MosaicPlan
from rpffs.raster.base import Integers


class Provenance(NamedTuple):
    version: bytes
    """It differs whenever the part's bytes may, and outlasts a change to any other frame."""
    marking: Marking
    access: Access
    mtime_ns: int
    frame_count: int


def provenance(facts: object, drawn: Sequence[tuple[MosaicPlan, Integers]]) -> Provenance:
    """`drawn` has some pieces of each mosaic, and `facts` whatever else decides the pixels."""
    stacks = Stacks.joined(*(plan.pieces.stacks.taking(hits) for plan, hits in drawn))
    marking, access, mtime_ns = highest(stacks.markings), stacks.access, stacks.mtime_ns
    digest = hashlib.sha256(ascii((facts, marking, access, mtime_ns)).encode())
    for plan, hits in drawn:
        pieces = plan.pieces
        for column in (
            pieces.digests[hits],
            pieces.own_x[hits],
            pieces.boxes[hits, 1] + pieces.top,
        ):
            digest.update(column.tobytes())
    return Provenance(digest.digest(), marking, access, mtime_ns, len(stacks))
