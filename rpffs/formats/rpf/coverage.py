"""The twelve numbers that place a frame, or a TOC's boundary rectangle."""

import math
from typing import Any, NamedTuple

from rpffs.formats.evidence import Corners, plausible_corners, plausible_intervals
from rpffs.raster.footprint import Point

COVERAGE_BYTES = 96


class Coverage(NamedTuple):
    northwest_latitude: float
    northwest_longitude: float
    southwest_latitude: float
    southwest_longitude: float
    northeast_latitude: float
    northeast_longitude: float
    southeast_latitude: float
    southeast_longitude: float
    north_south_resolution: float
    east_west_resolution: float
    latitude_interval: float
    longitude_interval: float

    @property
    def corners(self) -> Corners | None:
        return plausible_corners(*zip(self[1:8:2], self[0:8:2], strict=True))

    @property
    def intervals(self) -> Point | None:
        return plausible_intervals(self.longitude_interval, self.latitude_interval)

    def record(self) -> dict[str, Any]:
        """The numbers by name, ready for JSON. All are None if the corners give no position."""
        known = self.corners is not None
        return {
            name: value if known and math.isfinite(value) else None
            for name, value in self._asdict().items()
        }
