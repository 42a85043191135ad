"""A seeded part of the sweep, and proof that its judge objects to what it should."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests import needs
from tests.sweep.failing import Point
from tests.sweep.judging import faults_of_recovery, faults_of_run
from tests.sweep.outcomes import File, Outcome

TRUE = File(content=1, size=10, time=5, mode=0o600, is_marked=True)
CLEAN = Outcome({"a.tif": TRUE}, 0)
FAILED = [Point("medium", "once", "pread", "a.ntf", 1)]
BENCH = SimpleNamespace(library=Path("/library"))
TOLD = "/library/a.ntf: Input/output error"


@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    "chosen",
    [["--sample", "5"], ["export", "--only", "file:open:shelf/EPF/LF/1/"]],
    ids=["seeded", "a frame whose DPI nothing else tells"],
)
def test_no_failure_ends_as_a_success(chosen):
    needs.fuse()
    # In a process of its own, since it forks, and ours may have threads.
    command = [sys.executable, "-m", "tests.sweep.run", *chosen, "--jobs", "1"]
    result = subprocess.run(command, cwd=needs.PROJECT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize(
    ("file", "status", "text", "cause"),
    [
        (TRUE, 0, "", None),
        (None, 1, TOLD, None),
        (None, None, TOLD, None),
        (None, 0, TOLD, "exit 0, but a .tif file is missing"),
        (None, None, "", "no error, but a .tif file is missing"),
        (None, 1, "/library/a.ntf: damaged", "no error names the file and the cause"),
        (None, 1, "Input/output error", "no error names the file and the cause"),
        (TRUE._replace(content=2), 1, TOLD, "wrong bytes in a .tif file"),
        (TRUE._replace(is_marked=False), 1, TOLD, "a lower marking"),
        (TRUE._replace(mode=0o640), 1, TOLD, "a wider permission"),
        (TRUE, 1, f'Traceback\n File "/rpffs/a.py", line 1, in b\n{TOLD}', "a traceback"),
    ],
)
def test_a_run_is_clean_or_names_the_file_and_the_cause(file, status, text, cause):
    outcome = Outcome({"a.tif": file} if file else {}, status, text)
    found = [
        fault.partition(" from ")[0] for fault, _ in faults_of_run(CLEAN, outcome, FAILED, BENCH)
    ]
    assert found == ([cause] if cause else [])


def test_no_error_excuses_the_next_run():
    found = faults_of_recovery(CLEAN, Outcome({}, None, TOLD), "next")
    assert list(found) == [("next, a .tif file is missing", "a.tif")]
