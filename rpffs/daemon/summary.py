"""A daemon's report in a few words, for `rpffs status` and `systemctl status`."""

from collections.abc import Mapping
from typing import Any

from rpffs.common.text import counted
from rpffs.limits import MIB


def status_line(report: Mapping[str, Any]) -> str:
    problems = counted(len(report["problems"]), "problem")
    return "; ".join(
        [*map(work_line, report["work"]), f"cache {cache_line(report['cache'])}", problems]
    )


def cache_line(cache: Mapping[str, Any]) -> str:
    use = f"{cache['used'] / MIB:.1f} of {cache['size'] / MIB:.1f} MiB"
    if not cache["hits"] + cache["misses"]:
        return f"{use}, nothing read yet"
    return f"{use}, hit rate {cache['hit_rate']:.0%}"


def work_line(work: Mapping[str, Any]) -> str:
    done, total, unit, seconds = (work[key] for key in ("done", "total", "unit", "seconds_left"))
    if unit == "bytes":
        done, total, unit = done // MIB, total // MIB, "MiB"
    line = f"{work['name']}: {done:,} of {total:,} {unit}"
    if seconds is None:
        return line
    return f"{line}, {f'{seconds:.0f} s' if seconds < 120 else f'{seconds / 60:.0f} min'} left"
