"""Discs of several sessions, however they were ripped."""

import pytest

from rpffs import limits
from rpffs.errors import FormatError
from rpffs.media.archives.parts import Tracks
from rpffs.media.base import BytesBlob
from tests.media import rips
from tests.media.images import make_iso, make_session, make_udf, run
from tests.media.reading import Source, contents, opened, patched
from tests.media.tree import write_tree

FIRST = {"A.TXT": b"old", "KEPT.TXT": b"kept" * 999}
SECOND = {"A.TXT": b"new", "D/B.TXT": b"added" * 999}
GAP = 11_400


def zeros(sectors):
    return bytes(sectors * 2048)


@pytest.fixture(scope="module", params=["genisoimage", "xorriso"])
def sessions(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sessions")
    first = make_iso(write_tree(folder / "1", FIRST), folder / "1.iso", "xorriso").read_bytes()
    start = len(first) // 2048 + GAP
    return first, make_session(
        write_tree(folder / "2", SECOND), folder / "1.iso", start, request.param
    )


RIPS = {
    "whole": lambda first, second: first + zeros(GAP) + second,
    "no gap": lambda first, second: first + second,
    "raw": lambda first, second: rips.raw(first) + rips.raw(rips.PREGAP + second, 2),
    "nero": lambda first, second: rips.nero(first, rips.raw(second)),
    "tracks": lambda *both: Tracks(
        [BytesBlob(rips.raw(each)) for each in (both[0], zeros(9), both[1])]
    ),
}


@pytest.mark.parametrize("rip", RIPS)
def test_the_last_session_is_shown(sessions, rip):
    root, codes = opened(RIPS[rip](*sessions))
    assert (contents(root), codes) == (FIRST | SECOND, set())


def test_sessions_that_xorriso_adds_to_one_file(tmp_path):
    disc, expected = tmp_path / "disc.iso", {}
    for number in range(3):
        expected |= (files := {f"{number}.TXT": b"file %d" % number})
        run("xorriso", "-dev", disc, "-map", write_tree(tmp_path / str(number), files), "/")
    assert contents(opened(disc.read_bytes())[0]) == expected


def test_a_third_session(tmp_path, sessions):
    two = RIPS["whole"](*sessions)
    (tmp_path / "two.iso").write_bytes(two)
    second, third = len(sessions[0]) // 2048 + GAP, len(two) // 2048 + 500
    folder = write_tree(tmp_path / "3", {"C.TXT": b"3"})
    added = run("genisoimage", "-R", "-C", f"{second},{third}", "-M", tmp_path / "two.iso", folder)
    for image in (two + zeros(500) + added, b"".join([*sessions, added])):
        assert contents(opened(image)[0]) == FIRST | SECOND | {"C.TXT": b"3"}


def test_a_later_udf_session(tmp_path):
    first = make_udf(write_tree(tmp_path / "1", FIRST), tmp_path / "1.udf").read_bytes()
    start, later = len(first) // 2048 + 200, tmp_path / "2.udf"
    run("mkudffs", "--new-file", "-b", 2048, f"--startblock={start}", later, start + 1300)
    for gap in (200, 0):  # The later one is empty, and so hides the first.
        root, codes = opened(first + zeros(gap) + later.read_bytes())
        assert (contents(root), codes) == ({}, {"session-left-out"})


def test_a_session_that_repeats_every_file_hides_nothing(tmp_path, sessions):
    again = run("genisoimage", "-R", "-C", "0,5000", write_tree(tmp_path, FIRST | SECOND))
    root, codes = opened(sessions[0] + again)
    assert (contents(root), codes) == (FIRST | SECOND, set())


def test_a_drive_is_asked_and_not_searched(sessions):
    drive = Source(RIPS["whole"](*sessions))
    drive.last_session = lambda: len(sessions[0]) // 2048 + GAP
    assert contents(opened(drive)[0]) == FIRST | SECOND
    assert drive.bytes_read < 200_000


def test_a_session_that_is_not_shown_is_named(tmp_path, sessions):
    first, second = sessions
    stale = patched(second, 16 * 2048 + 813, b"1999")
    for later in (first, second[: 17 * 2048], stale):
        root, codes = opened(first + later)
        assert (contents(root), codes) == (FIRST, {"session-left-out"})
    alone = run("genisoimage", "-R", "-C", "0,5000", write_tree(tmp_path, SECOND))
    root, codes = opened(first + alone)
    assert (contents(root), codes) == (SECOND, {"session-left-out"})


def test_files_of_a_missing_session_are_errors_and_not_zeros(sessions):
    assert contents(opened(sessions[1])[0]) == SECOND | {"KEPT.TXT": None}


def test_the_limits(sessions, monkeypatch):
    monkeypatch.setattr(limits, "SESSION_GAP_BYTES", limits.MIB)
    root, codes = opened(RIPS["whole"](*sessions))
    assert (contents(root), codes) == (FIRST, {"session-left-out"})
    monkeypatch.setattr(limits, "DISC_TRACKS", 1)
    for rip, what in (("no gap", "sessions"), ("nero", "tracks")):
        with pytest.raises(FormatError, match=f"{what}, which is past"):
            opened(RIPS[rip](*sessions))
