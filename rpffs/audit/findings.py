"""Collects the problems that an audit finds."""

from collections import Counter
from dataclasses import replace
from typing import get_args

from rpffs.common.text import printable
from rpffs.runtime.problems import Notice, Problem, Problems, Severity

SEVERITIES: tuple[Severity, ...] = get_args(Severity)
_LEFT_OUT = ("not-opened", "not-read", "not-a-container", "session-left-out")


def is_loss(finding: Problem) -> bool:
    """Whether the finding means that something in a source is not shown."""
    return finding.severity == "error" or finding.code in _LEFT_OUT


class Findings(Problems):
    """An audit's problems. Unlike a mount's `Problems`, this keeps every one and logs none."""

    def __init__(self) -> None:
        super().__init__()
        self._found: set[Problem] = set()
        self.losses = 0
        """How many losses (see `is_loss`) have been reported, counting repeats."""

    def notice(self, file: str, notice: Notice) -> None:
        code, message, severity = notice
        problem = Problem(printable(file), code, severity, printable(message))
        self._found.add(problem)
        self.losses += is_loss(problem)

    def _log(self, problem: Problem) -> None:
        pass

    def all(self) -> list[Problem]:
        """Every finding, most severe first, including failures that no check has reported."""
        named = {found.file for found in self._found if found.severity == "error"}
        unnamed = [
            known.problem if failure.is_damage else replace(known.problem, code="io-error")
            for _, failure, known in self._failed()
            if known.problem.file not in named
        ]
        return sorted(
            [*self._found, *unnamed],
            key=lambda found: (
                SEVERITIES.index(found.severity),
                found.code,
                found.file,
                found.message,
            ),
        )

    def counts(self) -> dict[Severity, int]:
        counted = Counter(found.severity for found in self.all())
        return {severity: counted[severity] for severity in SEVERITIES}
