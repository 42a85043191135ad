"""`rpffs export`: the mount's bytes, safely written."""

import errno
import fcntl
import hashlib
import os
import pty
import shutil
import signal
import stat
import subprocess
import sys
from contextlib import closing, suppress
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio
import tifffile

from rpffs.errors import SetupError
from rpffs.export.run import Export
from rpffs.export.selection import Choices
from rpffs.options import make_options
from rpffs.sample import Cell, FrameSpec, rpf_frame, write_rpf_volume
from rpffs.tree.library import Library
from tests import needs
from tests.mounting import MARKERS, RPFFS, TIMEOUT, environment, mounted, run_rpffs
from tests.presented import presented
from tests.readers import volumes

CHART = volumes.shown_path("chart").removeprefix("cadrg/")


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return volumes.write_library(tmp_path_factory.mktemp("library"))


@pytest.fixture
def disc(library, tmp_path):
    return shutil.copytree(library / "cadrg", tmp_path / "disc")


@pytest.fixture
def out(tmp_path):
    yield tmp_path / "out"
    shutil.rmtree(tmp_path / "out", ignore_errors=True)


def digests(root, mosaics=True):
    return {
        str(path.relative_to(root)): path.is_file() and hashlib.sha1(path.read_bytes()).digest()
        for path in root.rglob("*")
        if (mosaics or not path.is_relative_to(root / "mosaics"))
        and not (path.is_relative_to(root / "atlas") or path.name in MARKERS)
    }


def export(source, folder, *, mosaics=False, compress=False, force=False, atlas=False, **options):
    with (
        closing(Library([str(source)], make_options(options))) as opened,
        closing(Export(opened, str(folder), Choices(mosaics, compress, force, atlas))) as job,
    ):
        steps = []
        job.run(steps.append)
    assert job.failures or sum(steps) == job.size
    return job


def causes(job):
    return {os.path.basename(failure.file): failure.cause for failure in job.failures}


def rpffs_after(preparation, *arguments):
    code = f"{preparation}\nfrom rpffs.cli.main import main\nmain()"
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        env=environment(), capture_output=True, text=True, timeout=TIMEOUT,
    )  # fmt: skip


@pytest.mark.parametrize(
    "folder, options, flags",
    [
        ("", "metadata,originals,worldfiles", []),
        ("cib", "layout=strips,color=rgb,case=lower", ["--mosaics"]),
        ("cadrg", "color=rgba,series=ON", ["--mosaics"]),
        ("cib", "format=img", []),
    ],
)
def test_it_writes_the_mounts_bytes_without_fuse(library, out, folder, options, flags):
    no_fuse = "import sys; sys.modules.update(pyfuse3=None, trio=None)"
    result = rpffs_after(no_fuse, "export", library / folder, out, "-o", options, *flags)
    assert (result.returncode, result.stderr) == (0, "")
    with mounted(library / folder, options=options) as mount:
        shown = digests(mount.path, mosaics=bool(flags))
        times = [(root / "catalog/frames.shp").stat().st_mtime_ns for root in (out, mount.path)]
    assert digests(out) == shown and times[0] == times[1]


def test_a_kill_leaves_whole_files_and_the_next_run_finishes(disc, out, tmp_path):
    export(disc, tmp_path / "whole")
    whole = digests(tmp_path / "whole")
    die_in_second_frame = """
import os
real, frames = os.pwrite, []
def pwrite(descriptor, data, offset):
    frames.extend([0] * (offset == 1 << 16))
    if len(frames) == 2:
        real(descriptor, data[:1000], offset)
        os.kill(os.getpid(), 9)
    return real(descriptor, data, offset)
os.pwrite = pwrite
"""
    killed = rpffs_after(die_in_second_frame, "export", disc, out, "-o", "workers=1")
    assert killed.returncode == -signal.SIGKILL
    left = digests(out)
    assert [name[:7] for name in left if left[name] != whole.get(name)] == [".rpffs-"]
    (done,) = out.rglob("*.tif")
    inode = done.stat().st_ino
    job = export(disc, out)
    assert digests(out) == whole and done.stat().st_ino == inode and job.kept and job.written


def test_sigterm_leaves_no_partial_file(disc, out):
    terminate = """
import os, time
real = os.pwrite
def pwrite(descriptor, data, offset):
    if offset == 1 << 16:
        os.pwrite = real
        os.kill(os.getpid(), 15)
    return real(descriptor, data, offset)
os.pwrite = pwrite
"""
    result = rpffs_after(terminate, "export", disc, out, "--mosaics", "-o", "workers=1")
    assert (result.returncode, result.stderr) == (130, "rpffs: interrupted\n")
    assert not list(out.glob(".rpffs*"))


def test_resuming_decodes_nothing(disc, out, monkeypatch):
    written = export(disc, out, mosaics=True, series="ON").written
    needs.require(os.listxattr(out / CHART), "this filesystem keeps no extended attributes")
    monkeypatch.setattr("rpffs.export.files.Contents._open", None)
    job = export(disc, out, mosaics=True, series="ON")
    assert (job.written, job.kept, job.failures) == (0, written, [])


@pytest.mark.parametrize("compress", [False, True])
def test_it_resumes_without_attributes_or_hard_links(disc, out, monkeypatch, compress):
    def unsupported(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "setxattr", unsupported)
    monkeypatch.setattr(os, "link", unsupported)
    written = export(disc, out, compress=compress, series="ON").written
    job = export(disc, out, compress=compress, series="ON")
    assert (job.written, job.kept, job.failures) == (0, written, []) and written > 1


@pytest.mark.parametrize("change", ["edited", "layout", "compress", "source"])
def test_a_different_file_is_replaced_only_by_force(disc, out, change):
    export(disc, out)
    settings = {"layout": {"layout": "strips"}, "compress": {"compress": True}}.get(change, {})
    if change == "edited":
        with open(out / CHART, "r+b") as file:
            file.seek(1 << 20)
            file.write(b"mine")
    elif change == "source":
        frame = disc.parent / volumes.stored_path("chart").replace("cadrg", "disc")
        then = frame.stat().st_mtime_ns
        frame.write_bytes(rpf_frame(FrameSpec(volumes.CHART, absent=(7,), seed=5)).data)
        os.utime(frame, ns=(then, then))
    before = (out / CHART).read_bytes()
    assert "--force" in causes(export(disc, out, **settings))[os.path.basename(CHART)]
    assert (out / CHART).read_bytes() == before
    assert export(disc, out, force=True, **settings).failures == []
    assert (out / CHART).read_bytes() != before


def test_links_are_never_followed(disc, out, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "precious").write_text("mine")
    (out / "RPF").mkdir(parents=True)
    (out / "RPF/ON").symlink_to(tmp_path / "elsewhere")
    (out / "RPF/toc.json").symlink_to(tmp_path / "precious")
    assert {"ON", "toc.json"} <= causes(export(disc, out)).keys()
    assert "toc.json" not in causes(export(disc, out, force=True))
    assert not (out / "RPF/toc.json").is_symlink()
    assert (tmp_path / "precious").read_text() == "mine"
    assert os.listdir(tmp_path / "elsewhere") == []


def test_a_source_is_never_written(disc, tmp_path):
    before = digests(disc)
    (tmp_path / "alias").symlink_to(disc / "RPF")
    for source, folder in (disc, disc), (disc / "RPF/A.TOC", tmp_path / "alias/new/out"):
        result = run_rpffs("export", source, folder)
        assert result.returncode == 2 and "lies in a source" in result.stderr
    assert digests(disc) == before
    outer = tmp_path / "outer"
    shutil.copytree(disc, outer / "disc/disc")
    before = digests(outer / "disc")
    assert "is a source" in causes(export(outer / "disc", outer, force=True))["disc"]
    assert digests(outer / "disc") == before


def test_modes_are_no_wider_than_the_sources(public_path, out):
    disc = volumes.write_library(public_path) / "cadrg"
    (disc / "RPF/ON").chmod(0o750)
    next(disc.rglob("*.GN9")).chmod(0o600)
    export(disc, out)
    paths = ("RPF/ON", CHART, volumes.shown_path("north")[6:], "catalog/frames.shp", "RPF/GN")
    modes = [stat.S_IMODE((out / path).stat().st_mode) for path in paths]
    assert modes == [0o750, 0o640, 0o600, 0o600, 0o755]


def test_space_is_checked_first(disc, out, monkeypatch):
    small = SimpleNamespace(f_blocks=9000, f_bavail=4000, f_frsize=1024)
    monkeypatch.setattr(os, "fstatvfs", lambda _: small)
    with pytest.raises(SetupError, match=r"3\.9 MiB free.*needs at least 7\.\d MiB"):
        export(disc, out)
    assert os.listdir(out) == []


def test_two_exports_do_not_share_a_folder(disc, out):
    out.mkdir()
    descriptor = os.open(out, os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    result = run_rpffs("export", disc, out)
    os.close(descriptor)
    assert result.returncode == 1 and "another export" in result.stderr


def test_failures_are_listed_last_and_cost_only_themselves(disc, out):
    damaged = next(disc.rglob("*.ON1"))
    os.truncate(damaged, 50_000)
    result = run_rpffs("export", disc, out)
    assert result.returncode == 1
    assert result.stderr.splitlines()[-2] == "Failures: 1"
    assert str(damaged) in result.stderr.splitlines()[-1]
    assert len(list(out.rglob("*.tif"))) == 2 and not (out / CHART).exists()


def test_a_terminal_gets_a_progress_bar(disc, out):
    ours, theirs = pty.openpty()
    command, shown = [*RPFFS, "export", disc, out], b""
    with subprocess.Popen(command, stderr=theirs, env=environment(TERM="xterm")) as process:
        os.close(theirs)
        with suppress(OSError):
            while data := os.read(ours, 4096):
                shown += data
    os.close(ours)
    assert process.returncode == 0 and b"Exporting" in shown and b"100%" in shown


@pytest.mark.parametrize("folder, layout", [("", "tiles"), ("cib", "strips")])
def test_compression_loses_nothing(library, out, folder, layout):
    for name in "plain", "small":
        settings = {"compress": name == "small", "layout": layout, "series": "TP:I1:ON"}
        assert export(library / folder, out / name, mosaics=bool(folder), **settings).failures == []
    paths = [path.relative_to(out / "plain") for path in out.glob("plain/**/*.tif")]
    assert len(paths) == 3
    for path in paths:
        assert_same_picture(out / "plain" / path, out / "small" / path)
        with tifffile.TiffFile(out / "plain" / path) as plain:
            for level, page in enumerate(plain.pages):
                small = tifffile.imread(out / "small" / path, key=level)
                assert np.array_equal(page.asarray(), small)
        tiffinfo = [needs.tool("tiffinfo"), "-D", out / "small" / path]
        errors = subprocess.run(tiffinfo, capture_output=True, text=True, check=True).stderr
        assert [line for line in errors.splitlines() if "Unknown field" not in line] == []


def assert_same_picture(first, second, windows=(None,)):
    with rasterio.open(first) as plain, rasterio.open(second) as small:
        assert small.compression.name == "deflate"
        for facts in (
            lambda d: (d.shape, d.crs, d.transform, d.nodata, d.colorinterp),
            lambda d: (d.tags(), d.overviews(1)),
            lambda d: d.colorinterp[0].name == "palette" and d.colormap(1),
        ):
            assert facts(small) == facts(plain)
        for window in windows:
            assert np.array_equal(small.read(window=window), plain.read(window=window))


def test_a_huge_blank_mosaic_is_streamed(tmp_path, out):
    first = Cell.at("CADRG", "TP", 500_000, 1, -80)
    frames = [rpf_frame(FrameSpec(cell)) for cell in (first, first.moved(rows=20, columns=140))]
    write_rpf_volume(tmp_path / "disc", frames)
    for name in "plain", "small":
        export(tmp_path / "disc", out / name, mosaics=True, compress=name == "small")
    plain, small = (out / name / "mosaics/CADRG_TP_500K.tif" for name in ("plain", "small"))
    assert small.stat().st_size < plain.stat().st_size < 64 << 20
    with presented(tmp_path / "disc") as tree:
        assert plain.read_bytes() == tree.read(f"mosaics/{plain.name}")
    windows = [((30_000, 32_256), (0, 2000)), ((0, 2000), (214_000, 216_576))]
    assert_same_picture(plain, small, windows)
    with rasterio.open(plain) as wanted, rasterio.open(small) as found:
        coarse = found.read(out_shape=(4, 126, 846))
        assert coarse[3].any() and np.array_equal(coarse, wanted.read(out_shape=(4, 126, 846)))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_imagine_measurements_compress_too(out):
    source = needs.sample("erdas")
    for name in "plain", "small":
        export(source, out / name, compress=name == "small")
    for name in "float_img.tif", "dem10_img.tif", "i8u_c_i_img.tif":
        assert_same_picture(out / "plain" / name, out / "small" / name)
