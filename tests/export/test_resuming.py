"""Which files a later export trusts, renews or leaves alone."""

import errno
import hashlib
import itertools
import os
import shutil

import pytest

from rpffs.errors import SetupError, SourceError
from rpffs.export import stamps
from tests import charts, needs
from tests.export.failing import failing_reads
from tests.export.test_export_command import causes, digests, export, rpffs_after

FRAME = charts.frame(charts.IMAGERY)
TIF, MOSAIC, LAYERS = charts.shown(FRAME), "mosaics/CIB_I1_10M.tif", "atlas/library.qlr"
STAMP, THEN = "user.rpffs.export", 1_600_000_000 * 10**9
OLD_STAMPS = [b"0123456789abcdef01234567", b"2:0123456789abcdef01234567"]
OUTPUTS = {1: "b20ab00bcafceffa", 2: "b20ab00bcafceffa"}
"""For each revision of the stamps, a digest of what it exports."""


def dated(disc, when=THEN):
    for path in disc.rglob("*"):
        os.utime(path, ns=(when, when))
    return disc


@pytest.fixture
def disc(tmp_path):
    try:
        os.setxattr(tmp_path, "user.trial", b"")
    except OSError:
        needs.require(False, "this filesystem keeps no extended attributes")
    return dated(charts.write(tmp_path / "disc", FRAME))


@pytest.fixture
def out(tmp_path):
    yield tmp_path / "out"
    shutil.rmtree(tmp_path / "out", ignore_errors=True)


def spoil(path):
    """Change the last bytes, and keep the size and time."""
    state = path.stat()
    with open(path, "r+b") as file:
        file.seek(-4, os.SEEK_END)
        file.write(b"hole")
    os.utime(path, ns=(state.st_mtime_ns, state.st_mtime_ns))


def is_spoilt(path):
    return path.read_bytes().endswith(b"hole")


def test_other_bytes_need_another_revision(tmp_path, out):
    disc = dated(charts.write(tmp_path / "disc", FRAME, charts.frame(charts.CHART)))
    job = export(disc, out, mosaics=True, atlas=True, metadata=True, worldfiles=True)
    digest = hashlib.sha256()
    for path in sorted(out.rglob("*.*")):
        digest.update(path.read_bytes())
    assert job.failures == []
    assert digest.hexdigest()[:16] == OUTPUTS[stamps.REVISION], (
        "exports have changed: raise REVISION, unless it is unreleased, and record this digest"
    )


def test_another_release_with_the_same_bytes_reads_nothing(disc, out):
    written = export(disc, out).written
    later = (
        "import rpffs.version; rpffs.version.VERSION = '9.9.9'\n"
        "import rpffs.export.files as files; files.Contents._open = None"
    )
    result = rpffs_after(later, "export", disc, out)
    assert (result.returncode, result.stderr) == (0, "") and f"; {written} were" in result.stdout


@pytest.mark.parametrize(
    "old, compress", [(OLD_STAMPS[0], False), (OLD_STAMPS[1], True), (None, False)]
)
def test_an_earlier_releases_files_are_renewed_unless_edited(disc, out, monkeypatch, old, compress):
    flags = {"mosaics": True, "atlas": True, "compress": compress}
    export(disc, out, **flags)
    for name in TIF, MOSAIC, LAYERS:
        spoil(out / name)
    if old:
        for path in out.rglob("*.*"):
            os.setxattr(path, STAMP, old)
    else:
        monkeypatch.setattr(stamps, "REVISION", stamps.REVISION + 1)
    (out / "catalog/frames.geojson").write_text("mine")
    same = (out / "catalog/frames.dbf").stat().st_ino
    job = export(disc, out, **flags)
    assert causes(job).keys() == {"frames.geojson"} and job.written == 4
    assert not any(map(is_spoilt, out.rglob("*.*")))
    assert (out / "catalog/frames.geojson").read_text() == "mine"
    assert (out / "catalog/frames.dbf").stat().st_ino == same
    (out / "catalog/frames.geojson").unlink()
    monkeypatch.setattr("rpffs.export.files.Contents.equals", None)
    assert export(disc, out, **flags).written == 1


def test_an_edit_soon_after_an_old_export_is_kept(disc, out):
    export(disc, out)
    os.setxattr(out / TIF, STAMP, OLD_STAMPS[1])
    spoil(out / TIF)
    os.utime(out / TIF, ns=(THEN + 60 * 10**9,) * 2)
    assert causes(export(disc, out)).keys() == {os.path.basename(TIF)} and is_spoilt(out / TIF)


@pytest.mark.parametrize("compress", [False, True])
def test_force_compares_in_full(disc, out, compress):
    export(disc, out, mosaics=True, compress=compress)
    whole = digests(out)
    for name in TIF, MOSAIC:
        spoil(out / name)
    job = export(disc, out, mosaics=True, compress=compress, force=True)
    assert (job.written, job.failures) == (3, []) and digests(out) == whole


def test_a_mosaic_with_a_hole_is_never_finished(tmp_path, disc, out, monkeypatch):
    beside, other = charts.frame(charts.IMAGERY.moved(columns=1)), charts.frame(charts.CHART)
    disc = charts.write(tmp_path / "three", FRAME, beside, other)
    os.truncate(disc / charts.stored(beside), len(beside.data) - 50_000)
    for _ in range(2):
        assert causes(export(disc, out, mosaics=True)).keys() == {beside.name}
        assert os.getxattr(out / MOSAIC, STAMP).endswith(b":")
        assert not os.getxattr(out / "mosaics/CADRG_ON_1M.tif", STAMP).endswith(b":")
    (disc / charts.stored(beside)).write_bytes(beside.data)
    assert export(disc, out, mosaics=True).failures == []
    assert export(disc, out, mosaics=True, force=True).written == 0


def test_what_a_failed_read_left_is_mended_without_force(disc, out):
    with failing_reads(disc / charts.stored(FRAME)):
        assert "Input/output" in causes(export(disc, out, mosaics=True))[FRAME.name]
    assert export(disc, out, mosaics=True).failures == []
    assert export(disc, out, mosaics=True, force=True).written == 0


def test_an_unlisted_source_is_not_said_to_have_no_atlas(disc, out, monkeypatch):
    def scandir(folder, real=os.scandir):
        if os.path.samestat(os.stat(folder), (disc / "RPF").stat()):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return real(folder)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", scandir)
        assert "Input/output" in str(export(disc, out, atlas=True).failures)


def test_an_unreadable_copy_is_not_said_to_differ(disc, out):
    export(disc, out)
    os.removexattr(out / TIF, STAMP)
    with failing_reads(out / TIF):
        assert "cannot be read (Input/output" in causes(export(disc, out))[os.path.basename(TIF)]
        job = export(disc, out, force=True)
    assert (job.written, job.failures) == (1, [])


def test_a_source_that_cannot_be_recognised_stops_the_export(disc, out, monkeypatch):
    def stat(path, real=os.stat, **keywords):
        if path == str(disc / "RPF"):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return real(path, **keywords)

    monkeypatch.setattr(os, "stat", stat)
    with pytest.raises(SourceError, match="RPF: Input/output"):
        export(disc, out, follow_symlinks=True)
    assert not out.exists()


def test_a_disk_that_fills_at_any_call_leaves_nothing_false(disc, tmp_path):
    shutil.rmtree(disc)
    (disc / "notes").mkdir(parents=True)
    (disc / "notes/a.txt").write_text("Roads are red.")
    export(disc, tmp_path / "whole")
    whole = digests(tmp_path / "whole")

    def filling(real):
        def call(*arguments, **keywords):
            if next(calls) >= room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return real(*arguments, **keywords)

        return call

    for room in itertools.count():
        calls, out = itertools.count(), tmp_path / str(room)
        out.mkdir()
        with pytest.MonkeyPatch.context() as patch:
            for name in "mkdir", "pwrite", "utime", "setxattr", "link", "rename":
                patch.setattr(os, name, filling(getattr(os, name)))
            try:
                assert export(disc, out, workers=1, disk_cache_size=0).failures == []
                break
            except SetupError as error:
                assert "No space left" in error.cause and os.path.relpath(error.file, out) in whole
        assert digests(out).items() <= whole.items()
        assert export(disc, out).failures == [] and digests(out) == whole
    assert room > 20 and digests(out) == whole
