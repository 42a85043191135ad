"""Where a table of contents and the frames below it disagree."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from rpffs.audit.holdings import FrameList, Holdings
from rpffs.formats.marking import highest
from rpffs.formats.names import base34
from rpffs.formats.toc import Toc, TocFrame, folder_paths
from rpffs.index.entries import Entry
from rpffs.index.records import Record
from rpffs.raster.footprint import Bounds
from rpffs.runtime.problems import Notice, Severity
from rpffs.sources.files import SourceFile
from rpffs.sources.folders import SourceFolder
from rpffs.views.records import locate_frames


class Absences(NamedTuple):
    missing: list[TocFrame]
    elsewhere: Counter[str]
    """How many frames the TOC lists on each other disc of the set, by the disc's id."""


def check_tocs(holdings: Holdings) -> None:
    unlisted = {}
    for entry in holdings.frames:
        file = entry.file
        if not file.listed and entry.folder in holdings.under_toc and entry.record.georef:
            unlisted[file.key] = file
            message = "its table of contents does not list it, so many programs will not see it"
            holdings.findings.notice(file.label, Notice("unlisted-frame", message, "warning"))
    held = {(entry.folder, entry.stored): entry for entry in holdings.frames}
    for toc in holdings.tocs:
        with holdings.reading(toc.file.label):
            for label, notice in _toc_notices(toc, held, unlisted):
                holdings.findings.notice(label, notice)


def sort_absent(absent: list[TocFrame], discs_here: set[str]) -> Absences:
    """Split the absent frames into those that are missing and those that are on other discs.

    A TOC.xml may list a whole set of discs. A disc with no frame here is taken to be another disc.
    """
    absences = Absences([], Counter())
    for frame in absent:
        disc = disc_of(frame)
        if disc and discs_here and disc not in discs_here:
            absences.elsewhere[disc] += 1
        else:
            absences.missing.append(frame)
    return absences


def disc_of(frame: TocFrame) -> str:
    return str(frame.fields.get("disc", ""))


def _toc_notices(
    frame_list: FrameList,
    held: dict[tuple[SourceFolder, str], Entry],
    unlisted: dict[str, SourceFile],
) -> Iterator[tuple[str, Notice]]:
    file = frame_list.file
    toc = file.toc()
    rectangles = toc.document()["boundary_rectangles"] if toc.format == "RPF" else []
    zones = [rectangle["zone"] for rectangle in rectangles]
    absent, discs_here, unplaced = [], set(), 0
    met: set[tuple[str, SourceFile]] = set()
    for frame, folder, stored_name in locate_frames(*frame_list):
        unplaced += not (frame.bounds or frame.is_disputed) and frame.fields["kind"] == "frame"
        if folder is None:
            absent.append(frame)
            continue
        discs_here.add(disc_of(frame))
        if (folder, stored_name) not in held:
            continue
        entry = held[folder, stored_name]
        found, record = entry.file, entry.record
        if (disc_of(frame), found) in met:
            yield found.label, Notice("listed-twice", f"{file.name} lists it more than once")
        met.add((disc_of(frame), found))
        for notice in _disagreements(frame, record, toc, zones):
            yield found.label, notice
    if toc.volume_marking:
        message = (
            f"it is marked {toc.marking.text}, and its frames' records do not account for all of "
            "that; every frame of the volume bears the rest"
        )
        severity: Severity = "warning" if toc.volume_marking.classification else "note"
        yield file.label, Notice("volume-marking", message, severity)
    missing, elsewhere = sort_absent(absent, discs_here)
    for frame in missing:
        yield _missing(file, frame, unlisted.get(frame.name))
    for disc, count in elsewhere.items():
        message = f"it also lists disc '{disc}' of its set, which is not here (frames: {count:,})"
        yield file.label, Notice("other-disc", message)
    if unplaced:
        message = f"it gives no position for {unplaced:,} of its frames; they place themselves"
        yield file.label, Notice("toc-no-position", message)


def _missing(toc: SourceFile, frame: TocFrame, namesake: SourceFile | None) -> tuple[str, Notice]:
    paths = folder_paths(frame.written_path)
    label = "/".join([toc.home.label.rstrip("/"), *(paths[-1] if paths else ()), frame.name])
    advice = f"is it {namesake.label}?" if namesake else "copy it from its disc"
    message = f"{toc.name} lists it, but it is not there; {advice}"
    return label, Notice("missing-frame", message, "error")


def _disagreements(frame: TocFrame, seen: Record, toc: Toc, zones: list[str]) -> Iterator[Notice]:
    marking = frame.listed.marking if frame.listed.marking.classification else toc.marking
    # A volume's marking that the frame has only inherited is no fault of either.
    if seen.marking.outranks(highest([marking, toc.volume_marking or marking])):
        message = f"it is marked {seen.marking.text}, but its table of contents says {marking.text}"
        yield Notice("toc-marking-low", f"{message}; treat the volume as the higher", "error")
    scale = seen.family.scale
    is_imagery = frame.listed.format == "ECRG" and scale is not None and scale.metres is not None
    if seen.georef is None or is_imagery:  # An imagery TOC's fields have no known meaning.
        return
    for what, listed, own in _facts(frame, seen, zones):
        if listed and own and listed != own:
            message = f"its table of contents gives its {what} as {listed}, and the frame as {own}"
            yield Notice("toc-mismatch", message, "warning")
    if frame.bounds and (bounds := seen.bounds) and _lie_apart(frame.bounds, bounds):
        message = (
            f"its table of contents puts it at {_corner(frame.bounds)}, but it lies at "
            f"{_corner(bounds)}; its own coverage is used"
        )
        yield Notice("toc-position-mismatch", message, "warning")


def _facts(frame: TocFrame, seen: Record, zones: list[str]) -> Iterator[tuple[str, object, object]]:
    family, fields, scale = seen.family, frame.fields, frame.listed.scale
    if not frame.product.startswith(family.product):
        yield "product", frame.product, family.product
    yield "scale", scale and scale.text, family.scale and family.scale.text
    if frame.listed.format == "RPF":
        number = fields["boundary_rectangle"]
        yield "zone", zones[number] if 0 <= number < len(zones) else None, family.zone
        return
    yield "zone", fields["frame_zone"], family.zone
    yield "series", fields["frame_chart_type"], family.series
    version = fields["frame_version"]
    # The standard leaves open whether this is the name's three digits, or their value.
    if version and base34(str(version)) != seen.edition:
        yield "edition", version, seen.edition


def _lie_apart(listed: Bounds, own: Bounds) -> bool:
    """Whether the bounds differ by half a frame or more. Real TOCs are often off by less."""
    return (
        abs(math.remainder(listed.west - own.west, 360)) >= own.span / 2
        or abs(listed.north - own.north) >= (own.north - own.south) / 2
    )


def _corner(bounds: Bounds) -> str:
    return f"latitude {bounds.north:.4f}, longitude {bounds.west:.4f}"
