"""Runs every check, and gives the report that `rpffs check` prints."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing
from typing import NamedTuple

from rpffs.audit.decoding import decode_all
from rpffs.audit.edition_faults import check_editions
from rpffs.audit.frame_faults import frame_notices
from rpffs.audit.holdings import Holdings
from rpffs.audit.toc_faults import check_tocs
from rpffs.errors import blaming
from rpffs.runtime.problems import Problem, Severity

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]


class Report(NamedTuple):
    frames: int
    tocs: int
    images: int
    counts: dict[Severity, int]
    findings: list[Problem]

    @property
    def is_sound(self) -> bool:
        return not (self.counts["error"] or self.counts["warning"])


def check(sources: Sequence[str], deep: bool, progress: Progress) -> Report:
    with closing(Holdings()) as holdings:
        findings = holdings.findings
        holdings.gather(sources)
        for entry in holdings.frames:
            with holdings.reading(entry.label), blaming(entry.label):
                for notice in frame_notices(entry.file):
                    findings.notice(entry.label, notice)
        check_tocs(holdings)
        check_editions(holdings)
        if deep:
            with progress("Decoding", len(holdings.frames) + len(holdings.images)) as advance:
                decode_all(holdings, advance)
    return Report(
        len(holdings.frames) + holdings.unreadable_frames,
        len(holdings.tocs),
        len(holdings.images),
        findings.counts(),
        findings.all(),
    )
