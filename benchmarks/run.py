"""`make bench`: runs every case, prints the medians, and draws docs/internals/performance.png."""

import argparse
import functools
import os
import platform
import shutil
import statistics
import tempfile
import time
import warnings
from pathlib import Path

import rasterio

from benchmarks import volumes
from benchmarks.cases import CASES, FEWER_TURNS, USUAL_TURNS
from benchmarks.plot import Bar, draw
from tests.needs import PROJECT


def seconds(value):
    return f"{value:.2f} s" if value >= 1 else f"{value * 1000:.3g} ms"


def figure(value, unit):
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def report(case, samples):
    """Print a row of the table, and return its bar of the plot."""
    result = case.summary(sample.ours / sample.theirs for sample in samples)
    ours, theirs, memory, _ = map(case.summary, zip(*samples, strict=True))
    times = (seconds(ours), seconds(theirs)) if case.unit == "x" else ("", "")
    cells = [case.work, *times, figure(result, case.unit), "", "", ""]
    if case.target:
        verdict = "met" if result <= case.target else "**missed**"
        cells[-3:] = figure(case.target, case.unit), verdict, case.memory_form.format(memory)
    print("|", " | ".join(cells), "|", flush=True)
    floor = statistics.median(sample.floor / sample.theirs for sample in samples)
    return Bar(case.work, result, case.target, floor)


def measure(cases, built, turns):
    """Each case with its samples. Cases that share an experiment share its turns."""

    @functools.cache
    def results_of(experiment):
        count = turns or FEWER_TURNS.get(experiment, USUAL_TURNS)
        return [experiment(built) for _ in range(count)]

    for case in cases:
        results = [result for each in case.experiments for result in results_of(each)]
        yield case, [result[case.figure] if case.figure else result for result in results]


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
    parser.add_argument("--turns", type=int, help=f"of every case ({USUAL_TURNS}; fewer if slow)")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="build the volumes here, and reuse them"
    )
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
    print(f"Medians of {arguments.turns or f'up to {USUAL_TURNS}'} turns.\n")
    print("| Work | rpffs | Against | Result | Target | | Peak memory |\n" + "|---" * 7 + "|")
    bars, before, start = [], processor_ticks(), time.monotonic()
    with tempfile.TemporaryDirectory(prefix="rpffs-bench-") as folder:
        # Every process that starts from here on has its sockets capped.
        shutil.copyfile(PROJECT / "tests/installed/usual_sockets.py", f"{folder}/sitecustomize.py")
        os.environ["PYTHONPATH"] = folder
        built = volumes.Volumes(arguments.keep or Path(folder))
        chosen = [CASES[name] for name in arguments.cases or CASES]
        for case, samples in measure(chosen, built, arguments.turns):
            bar = report(case, samples)
            if case.is_against_gdal and case.target:
                bars.append(bar)
    total, stolen = (now - then for now, then in zip(processor_ticks(), before, strict=True))
    print(f"\nThis took {(time.monotonic() - start) / 60:.1f} minutes. ", end="")
    print(f"The host withheld {stolen / total:.0%} of the processor time.")
    if not arguments.cases:
        draw(bars, PROJECT / "docs/internals/performance.png")


if __name__ == "__main__":
    main()
