"""`make bench`: runs every case, prints the medians, and draws docs/performance.png."""

import argparse
import os
import platform
import statistics
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import rasterio

from benchmarks import reading, scaling, volumes
from benchmarks.measure import Sample
from benchmarks.plot import draw
from tests.needs import PROJECT


class Case(NamedTuple):
    run: Callable[[volumes.Volumes], Sample]
    work: str
    target: float
    unit: str = "x"
    memory_form: str = "{:.0f} MB"
    is_against_gdal: bool = True


def plain(run, work, target, unit, memory_form="{:.0f} MB"):
    return Case(run, work, target, unit, memory_form, is_against_gdal=False)


CASES = {
    "cadrg-first": Case(reading.cadrg_first, "100 CADRG frames in turn, first time", 1.0),
    "cadrg-again": Case(reading.cadrg_again, "The same again", 0.5),
    "cadrg-single": Case(reading.cadrg_single, "One untouched CADRG frame", 2.0),
    "ecrg-first": Case(reading.ecrg_first, "8 ECRG frames in turn, first time", 0.5),
    "ecrg-window": Case(reading.ecrg_window, "256 x 256 of an untouched ECRG frame", 1.0),
    "export-cadrg": Case(reading.export_cadrg, "Export 1,000 CADRG frames", 0.6),
    "export-ecrg": Case(reading.export_ecrg, "Export 20 ECRG frames", 0.6),
    "start": Case(scaling.start_large, "Start, mount 100,000 frames, read one", 0.33),
    "mosaic-first": Case(reading.mosaic_first, "400-frame mosaic at 960 x 960, first", 0.33),
    "mosaic-next": Case(reading.mosaic_next, "The same on the next mount", 0.05),
    "pan": Case(reading.panning, "Panning it, per 1920 x 1080 window", 1.5),
    "busy": plain(scaling.busy_answers, "ls and stat beside 4 ECRG readers, added", 20, "ms"),
    "memory-listed": plain(
        scaling.memory_listed, "Memory, 100,000 frames listed", scaling.CACHE_MB + 250, "MB"
    ),
    "memory-read": plain(
        scaling.memory_read, "Memory, 1,000 CADRG frames read", scaling.CACHE_MB + 150, "MB"
    ),
    "memory-ecrg": plain(
        scaling.memory_ecrg, "The daemon's, 100 ECRG frames read", scaling.CACHE_MB + 150, "MB"
    ),
    "open-large": plain(scaling.large_mosaic, "Open a 100,000-frame mosaic", 2, "s", "+{:.0f} MB"),
    "open-opposite": plain(
        scaling.opposite_mosaic, "Open a mosaic of two far frames", 2, "s", "+{:.0f} MB"
    ),
    "grow-listing": plain(
        scaling.listing_growth, "Listing, 100,000 against 10,000", 12, "x", "{:.1f} x"
    ),
    "grow-toc": plain(scaling.toc_growth, "toc.json, the same", 12, "x", "{:.1f} x"),
    "grow-check": plain(scaling.check_growth, "check, the same", 12, "x", "{:.1f} x"),
}


def seconds(value):
    return f"{value:.2f} s" if value >= 1 else f"{value * 1000:.3g} ms"


def report(case, samples):
    """Print a row of the table, and return the result."""
    result = statistics.median(sample.ours / sample.theirs for sample in samples)
    ours, theirs, memory = map(statistics.median, zip(*samples, strict=True))
    times = (seconds(ours), seconds(theirs)) if case.unit == "x" else ("", "")
    verdict = "met" if result <= case.target else "**missed**"
    figures = (f"{figure:.3g} {case.unit}" for figure in (result, case.target))
    print(
        "|",
        " | ".join([case.work, *times, *figures, verdict, case.memory_form.format(memory)]),
        "|",
        flush=True,
    )
    return result


def processor():
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())


def processor_ticks():
    """All of them, and those that the host gave to other virtual machines."""
    ticks = [int(field) for field in Path("/proc/stat").read_text().split()[1:9]]
    return sum(ticks), ticks[7]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"only these, and no plot: {', '.join(CASES)}")
    parser.add_argument("--turns", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - CASES.keys():
        parser.error(f"no such case: {', '.join(unknown)}")
    os.environ["GDAL_PAM_ENABLED"] = "NO"
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
    print(
        f"{len(os.sched_getaffinity(0))} cores of {processor()}, Linux {platform.release()}, ",
        end="",
    )
    print(f"Python {platform.python_version()}, GDAL {rasterio.__gdal_version__}.")
    print(f"Frames: {'the real samples' if volumes.IS_REAL else 'SYNTHETIC (no samples found)'}.")
    print(f"Medians of {arguments.turns} turns.\n")
    print("| Work | rpffs | Against | Result | Target | | Peak memory |\n" + "|---" * 7 + "|")
    ratios, before = [], processor_ticks()
    with tempfile.TemporaryDirectory(prefix="rpffs-bench-") as folder:
        built = volumes.Volumes(Path(folder))
        for case in (CASES[name] for name in arguments.cases or CASES):
            result = report(case, [case.run(built) for _ in range(arguments.turns)])
            if case.is_against_gdal:
                ratios.append((case.work, result, case.target))
    total, stolen = (now - then for now, then in zip(processor_ticks(), before, strict=True))
    print(f"\nThe host withheld {stolen / total:.0%} of the processor time.")
    if not arguments.cases:
        draw(ratios, PROJECT / "docs/performance.png")


if __name__ == "__main__":
    main()
