"""What a frame of any product offers to the layers above."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from rpffs.common.text import printable
from rpffs.formats.decoder import Decoder
from rpffs.formats.marking import Marking
from rpffs.formats.names import FrameName, parse_name
from rpffs.formats.position import Position
from rpffs.formats.scale import Scale
from rpffs.formats.series import series_tags
from rpffs.media.base import Blob
from rpffs.raster import footprint
from rpffs.raster.arc import Placement
from rpffs.raster.base import Pixels, Raster, Shape, Window
from rpffs.raster.cache import BlockCache
from rpffs.raster.georef import Georef
from rpffs.runtime.problems import Notice

BLEND_LEVELS = 5
"""The deepest reduction, as a power of two, that a frame gives directly."""


class Setting(NamedTuple):
    """What a frame's surroundings say about it. None of it is needed for an ordinary frame."""

    file_name: str
    scale: Scale | None = None
    marking: Marking | None = None
    color_file: Callable[[str], Blob | None] | None = None


class Patch(NamedTuple):
    """What a patch's history says of the other editions of its frame."""

    builds_on: tuple[int, ...]
    supersedes: tuple[int, ...]


class VqLayout(NamedTuple):
    """All that drawing a vector-quantised frame needs of its headers. Most frames share one."""

    across: int
    down: int
    addresses: tuple[int | None, ...]
    table_addresses: tuple[int, ...]
    transparent_code: int | None
    bands: int
    colors: bytes


@dataclass(frozen=True)
class FrameHeader:
    product: str
    kind: str
    """Either "frame", or "overview" or "legend", which have no position."""
    name: str
    shape: Shape
    marking: Marking
    series: str | None = None
    zone: str | None = None
    edition: int | None = None
    scale: Scale | None = None
    georef: Georef | None = None
    placement: Placement | None = None
    dpi: int | None = None
    is_patch: bool = False
    notices: tuple[Notice, ...] = field(default=(), compare=False)
    is_user_update: bool = False

    @staticmethod
    def placed(
        product: str,
        shape: Shape,
        marking: Marking,
        position: Position,
        setting: Setting,
        notices: list[Notice],
        *,
        dpi: int | None = None,
        is_patch: bool = False,
    ) -> "FrameHeader":
        name, placement = position.name, position.placement
        return FrameHeader(
            product,
            "frame",
            name.text if name else setting.file_name.upper(),
            shape,
            marking,
            series=name.series if name else None,
            zone=placement.zone if placement else name.zone if name else None,
            edition=name.edition if name else None,
            scale=position.scale,
            georef=position.georef,
            placement=placement,
            dpi=dpi,
            is_patch=is_patch,
            notices=(*notices, *position.notices),
        )

    @property
    def bounds(self) -> footprint.Bounds | None:
        return self.georef and footprint.bounds(self.georef, self.shape.width, self.shape.height)

    def tags(self, dates: Mapping[str, str]) -> dict[str, str]:
        facts = {
            "FRAME_NAME": self.name,
            **series_tags(self.product, self.series, self.scale),
            "ZONE": self.zone,
            "EDITION": self.edition,
            "DPI": self.dpi,
            "PATCH": "YES" if self.is_patch else None,
            "USER_UPDATE": "YES" if self.is_user_update else None,
            **{f"{kind.upper()}_DATE": date for kind, date in dates.items()},
        }
        known = {name: str(value) for name, value in facts.items() if value is not None}
        return {name: printable(text) for name, text in (known | self.marking.tags()).items()}


@dataclass(frozen=True)
class Decoding:
    cache: BlockCache
    decoder: Decoder
    attempt: Callable[..., AbstractContextManager[None]] = lambda *_: nullcontext()
    """A context manager around the work that its arguments name, which remembers a failure."""


class FrameRaster(Raster, Protocol):
    def blend(self, window: Window, level: int) -> Pixels:
        """RGBA, or grey and alpha for CIB, averaged down by 2 ** level (up to BLEND_LEVELS)."""

    def prepare(self, window: Window | None = None, level: int = 0) -> None:
        """Decode that window, or all of it, into the cache now."""


class Frame(Protocol):
    """A frame whose headers have been read, and none of whose pixels."""

    @property
    def header(self) -> FrameHeader: ...

    def layout(self) -> VqLayout | None:
        """Where the frame's codes and tables lie, or None if it is not vector-quantised."""

    def dates(self) -> dict[str, str]:
        """The frame's "currency", "production" and "significant" dates, if stated, in ISO 8601."""

    def raster(self, decoding: Decoding, key: Hashable) -> FrameRaster: ...

    def metadata(self, notices: list[Notice]) -> dict[str, Any]:
        """The frame's metadata beyond `header`. Parts that cannot be read add to `notices`."""

    def stored_windows(self) -> list[Window]:
        """The windows for which the file stores pixels. They are what a patch replaces."""

    def absent_subframes(self) -> int:
        """A bit mask of the subframes that the file lacks, which another producer's may hold."""

    def patch(self) -> Patch | None:
        """The editions that this patch builds on and supersedes, or None for a full edition."""


def frame_names(file_name: str, embedded: Iterable[str], imagery: bool) -> list[FrameName]:
    """Parse the file's name and the first embedded frame name, dropping any that is not one."""
    inner = next(filter(None, (parse_name(text, imagery) for text in embedded)), None)
    return list(dict.fromkeys(filter(None, (parse_name(file_name, imagery), inner))))
