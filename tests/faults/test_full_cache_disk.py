"""The disk of a cache is really full or read-only, and then is mended."""

import contextlib
import subprocess

import pytest

from rpffs.mosaic import background
from rpffs.mosaic.warming import Warming
from rpffs.options import make_options
from rpffs.sample import Marking
from rpffs.tree.library import Library
from tests import needs
from tests.charts import CHART, frame, write
from tests.faults.injecting import eventually
from tests.library.judging import cached_files
from tests.mosaic.pictures import whole
from tests.mounting import TIMEOUT, run_rpffs
from tests.presented import presented

pytestmark = pytest.mark.root

FRAMES = [frame(CHART), frame(CHART.moved(columns=3))]


@pytest.fixture
def disk(tmp_path):
    (path := tmp_path / "disk").mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "mode=700,size=1m", "tmpfs", path]
    needs.require(
        not subprocess.run(command, timeout=TIMEOUT).returncode, "tmpfs cannot be mounted"
    )
    yield path
    subprocess.run(["umount", "--lazy", path], timeout=TIMEOUT, check=True)


def remount(disk, options):
    subprocess.run(["mount", "-o", f"remount,{options}", disk], timeout=TIMEOUT, check=True)


def fill(disk):
    (disk / "filling").write_bytes(bytes(1 << 20))


def daemon(source, **options):
    return contextlib.closing(Library([str(source)], make_options(options), "/nowhere"))


@pytest.mark.parametrize("flag", ["-ocache_dir=", "--into="])
def test_warm_names_the_folder_and_the_cause_and_leaves_no_part(tmp_path, disk, flag):
    remount(disk, "size=8k")  # The records fit, and no tile does.
    result = run_rpffs("warm", write(tmp_path / "maps", *FRAMES), f"{flag}{disk}")
    last = result.stderr.splitlines()[-1]
    assert (result.returncode, result.stdout) == (1, "")
    assert last.startswith(f"rpffs: {disk}") and "No space left on device" in last
    assert [path.name[:5] for path in disk.rglob("v*")] == ["v3-20"] * 2


def test_a_reader_goes_on_and_the_warning_passes_with_the_next_write(tmp_path, disk):
    source, name = write(tmp_path / "maps", *FRAMES), "CADRG_ON_1M_Z1.tif"
    fill(disk)
    with presented(source, options=f"cache_dir={disk}") as tree:
        assert whole(tree, name, 4).any()
        assert [problem.code for problem in tree.problems()] == ["disk-cache-failed"]
        assert list(disk.glob("overviews/*")) == []
        (disk / "filling").unlink()
        assert whole(tree, name, 5).any()
        assert tree.problems() == [] and cached_files(disk)


def test_warming_begins_again_and_stores_everything(tmp_path, disk, monkeypatch):
    def names(cache):
        return {path.name for path in cache.glob("overviews/*")}

    monkeypatch.setattr(background, "_RETRY_SECONDS", 0)
    monkeypatch.setattr(background, "_GLANCE_SECONDS", 0.01)
    source, sound = write(tmp_path / "maps", *FRAMES), tmp_path / "sound"
    with presented(source, options=f"cache_dir={sound}") as tree:
        assert Warming(tree.library.index.snapshot(), tree.library.renderer).run()
    fill(disk)
    with daemon(source, cache_dir=str(disk)) as library:
        library.background.start()
        eventually(library.context.problems.all)
        (disk / "filling").unlink()
        eventually(lambda: names(disk) == names(sound) and not library.context.problems.all())


def test_what_cannot_be_removed_is_named_until_it_is_gone(tmp_path, disk):
    source = write(tmp_path / "maps", frame(CHART, marking=Marking("R")))
    with presented(source, options=f"cache_dir={disk},cache_marked=all") as tree:
        tree.library.index.snapshot()
    remount(disk, "ro")
    cleared = run_rpffs("cache", "--clear", "-o", f"cache_dir={disk}")
    assert (cleared.returncode, cleared.stdout) == (1, "")
    assert f"{disk}/overviews/v3-" in cleared.stderr and "Read-only" in cleared.stderr
    with daemon(source, cache_dir=str(disk)) as library:
        library.index.snapshot()
        problems = library.context.problems
        (problem,) = eventually(problems.all)
        assert "cannot be removed: Read-only" in problem.message
        remount(disk, "rw")
        eventually(lambda: problems.recheck() or not problems.all())
        assert cached_files(disk) == []
