"""The rows of the table: what each measures, and its target."""

import statistics
from collections.abc import Callable
from typing import NamedTuple

from benchmarks import killing, parts, reading, scaling, viewing, world
from benchmarks.scaling import CACHE_MB

USUAL_TURNS = 5
FEWER_TURNS = {
    reading.ecrg_first: 3,
    reading.export_cadrg: 3,
    reading.export_ecrg: 3,
    viewing.local_library: 2,
    viewing.first_workstation: 3,
    viewing.second_workstation: 3,
    viewing.ecrg_views: 3,
    viewing.ecrg_row: 2,
    viewing.cache_per_frame: 1,
    scaling.start_large: 3,
    scaling.indexing: 2,
    scaling.busy_answers: 3,
    killing.killed_readers: 2,
    killing.ended_mounts: 2,
    scaling.memory_listed: 1,
    scaling.memory_read: 1,
    scaling.memory_ecrg: 1,
    scaling.listing_growth: 3,
    scaling.toc_growth: 3,
    scaling.check_growth: 3,
    world.mounts: 3,
    world.marked_mount: 1,
    world.uses: 3,
    world.readers: 1,
    world.panning: 3,
    world.on_share: 1,
    parts.sheet_listings: 3,
}


class Case(NamedTuple):
    """An experiment gives a `Sample`, or several by name, of which `figure` picks one."""

    experiments: tuple[Callable, ...]
    figure: str | None
    work: str
    target: float | None
    unit: str
    memory_form: str = "{:.0f} MB"
    is_against_gdal: bool = False
    summary: Callable = statistics.median


def against_gdal(experiment, work, target, figure=None):
    return Case((experiment,), figure, work, target, "x", is_against_gdal=True)


def plain(experiment, work, target, unit, figure=None, memory_form="{:.0f} MB"):
    return Case((experiment,), figure, work, target, unit, memory_form)


def growth(experiment, work, figure=None):
    return Case((experiment,), figure, work, 12, "x", "{:.1f} x")


def peak(experiments, work, figure):
    target = {"daemon": CACHE_MB + 250, "worker": 150}[figure]
    return Case(experiments, figure, work, target, "MB", summary=max)


_WHOLE_VIEWS = (viewing.local_library, viewing.first_workstation)

CASES = {
    "whole-local": against_gdal(
        viewing.local_library, "Mount to whole view, 4,000 local frames", 0.15, "whole"
    ),
    "whole-share": against_gdal(
        viewing.first_workstation, "The same, 400 frames on a 5 ms share", 0.08, "whole"
    ),
    "whole-second": against_gdal(
        viewing.second_workstation, "The same with shared_cache on that share", 0.05, "whole"
    ),
    "ecrg-view": against_gdal(
        viewing.ecrg_views, "ECRG mosaic, first view at 1:1, 1:2 and 1:4", 1.0, "first"
    ),
    "ecrg-steps": against_gdal(
        viewing.ecrg_views, "Then steps of half a screen, 0.5 s apart", 0.4, "steps"
    ),
    "ecrg-row": against_gdal(
        viewing.ecrg_row, "The same along a single row of frames", 0.4, "steps"
    ),
    "cadrg-first": against_gdal(reading.cadrg_first, "100 CADRG frames in turn, first time", 1.0),
    "cadrg-again": against_gdal(reading.cadrg_again, "The same again", 0.5),
    "cadrg-ready": against_gdal(
        reading.cadrg_ready, "The first time, from a FUSE server that has the bytes ready", None
    ),
    "cadrg-single": against_gdal(reading.cadrg_single, "One untouched CADRG frame", 2.0),
    "ecrg-first": against_gdal(reading.ecrg_first, "8 ECRG frames in turn, first time", 0.5),
    "ecrg-window": against_gdal(reading.ecrg_window, "256 x 256 of an untouched ECRG frame", 1.0),
    "export-cadrg": against_gdal(reading.export_cadrg, "Export 1,000 CADRG frames", 0.6),
    "export-ecrg": against_gdal(reading.export_ecrg, "Export 20 ECRG frames", 0.6),
    "start": against_gdal(scaling.start_large, "Start, mount 100,000 frames, read one", 0.33),
    "index-first": against_gdal(
        scaling.indexing, "Mount 100,000 frames, open their mosaic", 8, "first"
    ),
    "index-next": against_gdal(scaling.indexing, "Open it on the next mount", 1, "next"),
    "mosaic-first": against_gdal(
        reading.mosaic_first, "400-frame mosaic at 960 x 960, first", 0.33
    ),
    "mosaic-next": against_gdal(reading.mosaic_next, "The same on the next mount", 0.05),
    "pan": against_gdal(reading.panning, "Panning it, per 1920 x 1080 window", 1.5),
    "tiles": against_gdal(parts.screen_of_tiles, "A screen of 40 cold web tiles", 0.5),
    "sheet": against_gdal(parts.whole_sheet, "A whole sheet", 1.0),
    "sheet-legacy": against_gdal(parts.whole_legacy_sheet, "A whole sheet, with `legacy`", 1.0),
    "busy": plain(scaling.busy_answers, "ls and stat beside 4 ECRG readers, added", 20, "ms"),
    "killed": plain(killing.killed_readers, "A killed reader is gone after", 2, "s", "reader"),
    "killed-work": plain(killing.killed_readers, "Its work has stopped after", 1, "s", "work"),
    "ended-work": plain(killing.ended_mounts, "A busy daemon is gone after `umount -f`", 1, "s"),
    "memory-listed": plain(
        scaling.memory_listed, "Memory, 100,000 frames listed", CACHE_MB + 250, "MB"
    ),
    "memory-read": plain(
        scaling.memory_read, "Memory, 1,000 CADRG frames read", CACHE_MB + 150, "MB"
    ),
    "memory-ecrg": plain(
        scaling.memory_ecrg, "The daemon's, 100 ECRG frames read", CACHE_MB + 150, "MB"
    ),
    "memory-index": peak((scaling.indexing,), "The daemon's, 100,000 frames indexed", "daemon"),
    "memory-whole": peak(_WHOLE_VIEWS, "The daemon's in the whole views", "daemon"),
    "worker-whole": peak(_WHOLE_VIEWS, "The largest worker's in the whole views", "worker"),
    "memory-steps": peak((viewing.ecrg_views,), "The daemon's in the ECRG views", "daemon"),
    "worker-steps": peak((viewing.ecrg_views,), "The largest worker's in the ECRG views", "worker"),
    "cache-bytes": plain(
        viewing.cache_per_frame, "Disk cache a frame, warmed from 1:64 on", 2**30 / 200_000, "B"
    ),
    "open-opposite": plain(
        scaling.opposite_mosaic, "Open a mosaic of two far frames", 2, "s", memory_form="+{:.0f} MB"
    ),
    "grow-listing": growth(scaling.listing_growth, "Listing, 100,000 against 10,000"),
    "grow-index": growth(scaling.indexing, "The index, the same", "growth"),
    "grow-toc": growth(scaling.toc_growth, "toc.json, the same"),
    "grow-check": growth(scaling.check_growth, "check, the same"),
    "world-later": plain(world.mounts, "World: a later mount, to a world view", 1.5, "x", "later"),
    "world-share": plain(world.on_share, "The same on a 5 ms share", 0.6, "x", "later"),
    "world-open": plain(
        world.on_share, "The slowest open there, in three minutes", 0.1, "x", "open"
    ),
    "world-catalog": plain(world.uses, "`stat catalog/frames.shp`", 1, "x", "catalog"),
    "world-imagery": plain(
        world.uses, "All of `imagery.tif`, 1,000 pixels wide", 3, "x", "imagery"
    ),
    "world-first": plain(
        world.mounts, "The first mount, against reading both ends", 8, "x", "first"
    ),
    "world-memory": plain(
        world.mounts, "The daemon's memory in a later mount", 200, "MB", "memory"
    ),
    "world-gdal": plain(world.readers, "GDAL's memory for a pixel of a city", 1300, "MB", "gdal"),
    "world-qgis": plain(
        world.readers, "QGIS's for a city, through `library.qlr`", 600, "MB", "qgis"
    ),
    "world-city": plain(
        world.panning, "A city's screen, against 1,024-pixel tiles", 1, "x", "first", ""
    ),
    "world-pan": plain(
        world.panning, "Steps of half a screen from there, the same", 1, "x", "steps", ""
    ),
    "world-sheets": plain(
        parts.sheet_listings, "Listing the largest series' sheets", 1, "x", "sheets"
    ),
    "world-legacy": plain(
        parts.sheet_listings, "The same with their world files", 1, "x", "legacy"
    ),
    "world-idle": plain(parts.idle_options, "A later mount with `sheets,tiles` unused", None, "x"),
    "world-marked": plain(world.marked_mount, "A tenth of it, marked against unmarked", None, "x"),
    "grow-world-first": growth(
        world.mounts, "The first mount, all against a tenth", "first-growth"
    ),
    "grow-world-later": growth(world.mounts, "A later mount, the same", "later-growth"),
}
