"""The failure sweep: `python -m tests.sweep.run --help`."""

import argparse
import os
import pickle
import random
import sys
import tempfile
import time
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Before numpy loads, as the command does.

from tests.sweep import forking, library
from tests.sweep.failing import SPANS, Point, refuse_cached_stats
from tests.sweep.operations import OPERATIONS, Bench
from tests.sweep.sweeping import Sweep

_SHOWN = 4


def parse_arguments():
    parser = argparse.ArgumentParser(description="Fail every call in turn, and judge each run.")
    add = parser.add_argument
    add("operations", nargs="*", metavar="OPERATION", help=f"of {', '.join(OPERATIONS)} (all)")
    add("--point", type=Point.parse, help="repeat one point, and show the run's output")
    add("--only", default="", metavar="TEXT", help="sweep the points whose names hold this")
    add("--sample", type=int, metavar="N", help="sweep N seeded points of each operation")
    add("--repeats", action="store_true", help="also fail calls that repeat an earlier one")
    add("--seed", type=int, default=0)
    add("--jobs", type=int, default=len(os.sched_getaffinity(0)), help="processes (all cores)")
    add("--patience", type=float, default=10, help="seconds for a mount to recover (10)")
    add("-o", dest="options", default="", help="more options for rpffs")
    arguments = parser.parse_args()
    if unknown := set(arguments.operations) - set(OPERATIONS):
        parser.error(f"unknown operation {unknown.pop()}")
    return arguments


def chosen(points, arguments):
    if arguments.point:
        return [arguments.point]
    points = [point for point in points if arguments.only in str(point)]
    if not arguments.sample:
        return points
    points.sort()
    random.Random(arguments.seed).shuffle(points)
    one_of_each_kind = {point.kind: point for point in points}.values()
    return list(dict.fromkeys([*one_of_each_kind, *points]))[: arguments.sample]


def sweep_operation(operation, root, arguments):
    """Each point's faults, or None if it was not reached."""

    def prepared(job):
        bench = Bench(root / "library", root / str(job), arguments.options, arguments.patience)
        return Sweep(operation, bench)

    def work(job):
        sweep = prepared(job) if job else first
        share = (point for n, point in enumerate(points) if n // 2 % jobs == job)  # Both spans.
        results = {point: sweep.faults_at(point) for point in share}
        (root / f"results{job}").write_bytes(pickle.dumps(results))
        if arguments.point:
            print(sweep.outcome.text, end="")

    first = prepared(0)
    points = chosen(first.points(repeats=arguments.repeats), arguments)
    jobs = min(arguments.jobs, len(points))
    processes = [forking.start(partial(work, job)) for job in range(jobs)]
    if any(list(map(forking.finish, processes))):
        sys.exit("the sweep itself failed")
    results = {}
    for job in range(jobs):
        results |= pickle.loads((root / f"results{job}").read_bytes())
    return results


def report(by_cause, root):
    for cause, cases in sorted(by_cause.items()):
        cases.sort(key=lambda case: list(SPANS).index(case[1].span))
        counts = Counter(operation for operation, _, _ in cases)
        alone = [point for _, point, _ in cases if point.span != "onward"]
        paths = list(dict.fromkeys(point.path for point in alone))
        operation, point, example = cases[0]
        print(f"\n{cause}: {', '.join(f'{name} {count}' for name, count in counts.items())}")
        if paths:
            more = f" and {len(paths) - _SHOWN} more" * (len(paths) > _SHOWN)
            print(f"  by failing only {', '.join(paths[:_SHOWN])}{more}")
        print(f"  python -m tests.sweep.run {operation} --point {point}")
        if example:
            print(f"    {example.replace(f'{root}/', '').strip()[:200]}")


def main():
    arguments = parse_arguments()
    for name in "NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID", "JOURNAL_STREAM":
        os.environ.pop(name, None)
    os.umask(0o022)
    forking.warm_up()
    refuse_cached_stats()
    by_cause, total, missed = defaultdict(list), 0, 0
    with tempfile.TemporaryDirectory(prefix="rpffs-sweep-") as folder:
        root = Path(folder).resolve()
        root.chmod(0o755)
        os.environ.update(RPFFS_SYSLOG=os.devnull, XDG_CACHE_HOME=str(root / "cache"))
        if forking.finish(forking.start(partial(library.build, root / "library"))):
            sys.exit("the library could not be written")
        for operation in arguments.operations or OPERATIONS:
            began = time.monotonic()
            results = sweep_operation(operation, root, arguments)
            reached = {point: faults for point, faults in results.items() if faults is not None}
            for point, faults in reached.items():
                for cause, example in dict(faults).items():
                    by_cause[cause].append((operation, point, example))
            kinds = ", ".join(f"{n} {kind}" for kind, n in Counter(p.kind for p in reached).items())
            print(
                f"{operation}: {len(reached)} points ({kinds}), {len(results) - len(reached)} not "
                f"reached, {sum(map(bool, reached.values()))} with faults, "
                f"{time.monotonic() - began:.0f} s",
                flush=True,
            )
            total, missed = total + len(reached), missed + len(results) - len(reached)
    report(by_cause, root)
    print(f"\nSwept {total:,} failure points, and found {len(by_cause)} kinds of fault.")
    if total <= missed:
        sys.exit("too few points were reached")
    sys.exit(bool(by_cause))


if __name__ == "__main__":
    main()
