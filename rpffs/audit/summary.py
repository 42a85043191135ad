"""What a source holds, as the record that `rpffs info` prints; see docs/reference/json.md."""

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from rpffs.audit.findings import is_loss
from rpffs.audit.holdings import FrameList, Holdings
from rpffs.audit.toc_faults import disc_of, sort_absent
from rpffs.errors import FormatError
from rpffs.formats.marking import Marking, highest, marking_in_tags
from rpffs.formats.scale import Scale
from rpffs.formats.series import registered_series, series_scale
from rpffs.raster.footprint import Bounds, union
from rpffs.sources.files import SourceFile
from rpffs.sources.imagine import ImagineSource
from rpffs.views.records import (
    SCHEMA_VERSION,
    JsonObject,
    frame_record,
    image_fields,
    locate_frames,
    scale_fields,
)


class _Series(NamedTuple):
    product: str
    code: str | None
    scale: Scale | None

    @property
    def order(self) -> tuple[str, float, str]:
        """A sort key: by product, then from the smallest scale to the largest, then by code."""
        size = (self.scale.denominator or self.scale.metres) if self.scale else None
        return self.product, -float(size or 0), self.code or ""


@dataclass
class _Tally:
    frames: int = 0
    missing: int = 0
    zones: set[str | None] = field(default_factory=set)
    boxes: list[Bounds] = field(default_factory=list)
    missing_boxes: list[Bounds] = field(default_factory=list)
    dates: set[tuple[str, str]] = field(default_factory=set)


def summarise(source: str) -> JsonObject:
    tallies: dict[_Series, _Tally] = defaultdict(_Tally)
    with closing(Holdings()) as holdings:
        holdings.gather([source])
        for entry in holdings.frames:
            family = entry.record.family
            if bounds := entry.record.bounds:
                tally = tallies[_Series(family.product, family.series, family.scale)]
                tally.frames += 1
                tally.zones.add(family.zone)
                tally.boxes.append(bounds)
                tally.dates.update(entry.record.dates)
        lists = [file for _, file in (*holdings.tocs, *holdings.currency_files)]
        tocs = [_toc_record(toc, tallies) for toc in holdings.tocs]
        errors = list(filter(is_loss, holdings.findings.all()))
        if not (holdings.frames or lists or holdings.images):
            raise FormatError(errors[0].message, file=errors[0].file)
        markings = {entry.record.marking for entry in holdings.frames}
        markings |= {file.toc().marking for file in lists}
        markings |= set(map(_image_marking, holdings.images))
        only = holdings.frames[0].file if len(holdings.frames) == 1 else None
        is_source = only and os.path.abspath(source) == only.label
        total = _totals(tallies.values())
        return {
            "schema_version": SCHEMA_VERSION,
            "source": os.path.abspath(source),
            "security": highest(markings).record(),
            "products": sorted({series.product for series in tallies} - {""}),
            **total,
            "unreadable": holdings.unreadable_frames,
            "overviews_and_legends": len(holdings.frames) - total["frames"],
            "series": [
                _series_record(series, tallies[series])
                for series in sorted(tallies, key=lambda series: series.order)
            ],
            "tocs": tocs,
            "currency_files": [_list_record(file) for _, file in holdings.currency_files],
            "images": [_image_record(image) for image in holdings.images],
            "frame": frame_record(only) if only and is_source else None,
            "errors": [asdict(error) for error in errors],
        }


def _totals(tallies: Iterable[_Tally]) -> JsonObject:
    tallies = list(tallies)
    boxes = [box for tally in tallies for box in tally.boxes]
    dates: dict[str, dict[str, str]] = {}
    for kind, date in sorted({pair for tally in tallies for pair in tally.dates}):
        dates.setdefault(kind, {"earliest": date})["latest"] = date
    return {
        "frames": sum(tally.frames for tally in tallies),
        "missing": sum(tally.missing for tally in tallies),
        "zones": sorted({zone for tally in tallies for zone in tally.zones if zone}),
        "bounds": union(boxes or (box for tally in tallies for box in tally.missing_boxes)),
        "dates": dates,
    }


def _series_record(series: _Series, tally: _Tally) -> JsonObject:
    known = registered_series().get(series.code or "")
    return {
        "product": series.product or None,
        "series": series.code,
        "series_name": known and known.name,
        **scale_fields(series.scale),
        **_totals([tally]),
    }


def _list_record(file: SourceFile) -> JsonObject:
    toc = file.toc()
    return {
        "file": file.label,
        "format": toc.format,
        "security": toc.marking.record(),
        "listed": toc.frame_count,
    }


def _toc_record(toc: FrameList, tallies: dict[_Series, _Tally]) -> JsonObject:
    """The JSON record of one TOC. This also counts the TOC's missing frames in `tallies`."""
    absent, discs_here = [], set()
    for frame, folder, _ in locate_frames(*toc):
        if folder is None:
            absent.append(frame)
        else:
            discs_here.add(disc_of(frame))
    missing, elsewhere = sort_absent(absent, discs_here)
    for frame in missing:
        if frame.fields["kind"] == "frame":
            scale = series_scale(frame.series) or frame.listed.scale
            tally = tallies[_Series(frame.product, frame.series, scale)]
            tally.missing += 1
            tally.zones.add(frame.zone)
            tally.missing_boxes += filter(None, [frame.bounds])
    counts = {"missing": len(missing), "on_other_discs": elsewhere.total()}
    return _list_record(toc.file) | counts


def _image_marking(image: ImagineSource) -> Marking:
    return marking_in_tags(image.open().info.tags)


def _image_record(image: ImagineSource) -> JsonObject:
    return {
        "file": image.file.label,
        **image_fields(image.open().info),
        "security": _image_marking(image).record(),
    }
