"""TOC.xml and the currency file as tables of contents. A frame's position comes from its name."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from rpffs.formats.ecrg.xml_lists import FrameList, ListedFrame
from rpffs.formats.marking import highest, short_marking
from rpffs.formats.names import parse_name
from rpffs.formats.scale import parse_scale
from rpffs.formats.series import grid_for, registered_series, series_scale
from rpffs.formats.toc import (
    FolderPath,
    Listed,
    TocFrame,
    by_key,
    check_markings,
    climbing_path,
    folder_paths,
    match_key,
    unaccounted_marking,
    understated_marking,
)
from rpffs.raster import footprint


class EcrgToc:
    format = "ECRG"

    def __init__(self, contents: FrameList) -> None:
        self._contents = contents
        self._shared: dict[Listed, Listed] = {}
        self._by_folder: dict[FolderPath, list[ListedFrame]] = defaultdict(list)
        for frame in contents.frames:
            for folder in folder_paths(frame.frame_path):
                self._by_folder[folder].append(frame)
        paths = {frame.frame_path for frame in contents.frames}
        refused = sorted(path for path in paths if not folder_paths(path))[:100]
        self.notices = [*contents.notices, *map(climbing_path, refused)]
        stated = short_marking(*contents.security)
        securities = {frame.security for frame in contents.frames}
        check_markings(len(securities))
        listed = [short_marking(*security) for security in securities if security]
        self.marking = highest([stated, *listed])
        self.volume_marking = unaccounted_marking(stated, listed)
        self.notices += understated_marking(stated, listed)
        self.frame_count = len(contents.frames)

    def _listed(self, frame: ListedFrame) -> Listed:
        series = frame.name.rpartition(".")[2][:2]
        scale = frame.scale or self._contents.series_scales.get(series)
        if _is_imagery(series):
            scale = parse_scale(frame.scale_text or "", imagery=True)
        listed = Listed(self.format, scale, short_marking(*(frame.security or ("",))))
        return self._shared.setdefault(listed, listed)

    def listed_in(self, folder: FolderPath) -> Mapping[str, Listed]:
        frames = self._by_folder.get(folder, ())
        return by_key((match_key(frame.name), self._listed(frame)) for frame in frames)

    def frames(self) -> Iterator[TocFrame]:
        return map(self._frame, self._contents.frames)

    def _frame(self, frame: ListedFrame) -> TocFrame:
        text, listed = match_key(frame.name), self._listed(frame)
        name = parse_name(text)
        bounds, is_disputed = None, True
        if name and name.number is not None and not _is_imagery(name.series):
            registered = series_scale(name.series)
            # A frame covers the same ground at any DPI, so CADRG's grid serves.
            grid = grid_for(registered or listed.scale, name.zone)
            if grid and (placement := grid.place(name.number)):
                bounds = footprint.bounds(placement.georef, grid.side, grid.side)
                is_disputed = None not in (registered, listed.scale) and registered != listed.scale
        fields: dict[str, Any] = {
            "kind": "frame",
            "edition": name and name.edition,
            "product_title": frame.product_title,
            "disc": frame.disc,
            "frame_path": frame.frame_path,
            "frame_version": frame.version,
            "frame_chart_type": frame.chart_type,
            "frame_zone": frame.zone,
            "source_list": list(frame.sources),
        }
        if frame.extra:
            fields |= {f"xml:{k}" if k in fields else k: item for k, item in frame.extra.items()}
        series = name.series if name else frame.chart_type.upper() or None
        zone = name.zone if name else frame.zone.upper() or None
        # An imagery product is named only by its frames' own headers.
        product = "" if series and _is_imagery(series) else self.format
        return TocFrame(
            text, frame.frame_path, product, series, zone, listed, frame.scale_text, bounds,
            is_disputed, fields,
        )  # fmt: skip

    def document(self) -> dict[str, Any]:
        return self._contents.document


def _is_imagery(series: str) -> bool:
    """Whether the series is imagery, for which a scale of `1 M` is a metre and no grid is known."""
    known = registered_series().get(series.upper())
    return known is not None and known.is_imagery
