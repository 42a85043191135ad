"""The version, marking, access and time that a sheet or web tile takes from the frames under it."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from rpffs.formats.marking import Marking, highest
from rpffs.media.access import Access, strictest_among
from rpffs.mosaic.plan import MosaicPlan
from rpffs.raster.base import Integers


class Provenance(NamedTuple):
    version: bytes
    """A digest that changes whenever the sheet's or tile's bytes may."""
    marking: Marking
    access: Access
    mtime_ns: int
    frame_count: int


def provenance(facts: object, drawn: Sequence[tuple[MosaicPlan, Integers]]) -> Provenance:
    """Combine the facts of the frames under a sheet or tile. `drawn` pairs each mosaic with the
    indices of its pieces there, and `facts` is whatever else decides the pixels."""
    digest, markings, accesses, times = hashlib.sha256(), set[Marking](), set[Access](), []
    for plan, hits in drawn:
        rows = plan.pieces.facts(hits)
        digest.update(rows.data)
        times += rows[:, 0].tolist()
        stacks = None if plan.is_uniform else plan.pieces.stacks.taking(hits)
        markings |= stacks.markings if stacks else {plan.marking}
        accesses |= stacks.accesses if stacks else {plan.access}
    marking, access = highest(markings), strictest_among(accesses)
    digest.update(ascii((facts, *marking, *access)).encode())
    return Provenance(digest.digest(), marking, access, max(times), len(times))
