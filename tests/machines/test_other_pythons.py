import json
import subprocess
import sys
import tarfile

import pytest

from rpffs.common.digests import digest64, short_digest
from tests import needs
from tests.charts import CHART, SMALL_ECRG, frame, shown, write
from tests.faults.injecting import state, truth
from tests.machines import pythons
from tests.mounting import TIMEOUT, environment, force_unmount, is_mounted, run_rpffs

FRAMES = [frame(CHART), frame(SMALL_ECRG)]


@pytest.fixture
def volume(tmp_path):
    return write(tmp_path / "volume", *FRAMES)


def pack(volume, path):
    with tarfile.open(path, f"w:{path.suffix[1:]}") as archive:
        archive.add(volume / "RPF", "RPF")


def test_a_python_that_lacks_every_option_mounts_exports_and_unmounts(volume, tmp_path):
    needs.fuse()
    pack(volume, volume / "packed.tar.gz")
    expected, point = truth(volume), tmp_path.resolve() / "mnt"
    lacks = (pythons.FIPS, pythons.NO_NEW_SYSTEM_CALLS, pythons.without("_lzma", "_bz2"))
    env = pythons.python_with(tmp_path, *lacks)
    wanted = [*map(shown, FRAMES), f"packed/{shown(FRAMES[0])}", "mosaics/CADRG_ON_1M.tif"]

    def succeed(*arguments):
        result = run_rpffs(*arguments, env=env)
        assert (result.returncode, result.stderr) == (0, "")
        return result.stdout

    point.mkdir()
    try:
        succeed("mount", volume, point)
        assert all((point / path).read_bytes() == expected[path] for path in wanted)
        pid = json.loads(succeed("status", "--json", point))["mounts"][0]["pid"]
        succeed("unmount", point)
        assert not is_mounted(point) and state(pid) == "Z"
    finally:
        force_unmount(point)
    succeed("info", volume)
    succeed("export", volume, tmp_path / "out")
    assert (tmp_path / "out" / wanted[1]).read_bytes() == expected[wanted[1]]
    assert succeed("export", volume, tmp_path / "out").startswith("Wrote 0 files")


def test_digests_are_those_of_the_earlier_releases():
    assert digest64((1, "RPF", None)) == 82494575501727872
    assert short_digest(b"stamp", 12).hex() == "be9ae5d68859a0270b8cd3e5"


def test_only_xz_and_bzip2_files_are_refused_without_their_modules(volume, tmp_path):
    tools = {"a.tar.xz": "xz", "b.tar.bz2": "bzip2", "c.xz": "xz"}
    for name in tools:
        pack(volume, volume / name)
    env = pythons.python_with(tmp_path, pythons.without("_lzma", "_bz2"))
    report = json.loads(run_rpffs("check", "--json", volume, env=env).stdout)
    assert report["checked"]["frames"] == len(FRAMES)
    found = {each["file"]: each for each in report["findings"] if each["severity"] != "note"}
    assert found.keys() == {str(volume / name) for name in tools}
    for name, tool in tools.items():
        assert found[str(volume / name)]["code"] == "not-opened"
        assert f"unpack it with {tool}, or use another" in found[str(volume / name)]["message"]
    alone = run_rpffs("export", volume / "a.tar.xz", tmp_path / "out", env=env)
    assert alone.returncode == 1 and "built without lzma" in alone.stderr


def test_a_python_without_a_needed_module_is_refused_in_one_line(volume, tmp_path):
    result = run_rpffs(
        "info", volume, env=pythons.python_with(tmp_path, pythons.without("_ctypes"))
    )
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1 and "_ctypes" in line and "a complete one" in line


def test_a_default_socket_timeout_does_not_reach_the_decoders(tmp_path):
    program = """
import rpffs, sys
with rpffs.open(sys.argv[1]) as library:
    print(sum(frame.read().pixels.any() for frame in library.frames()))
"""
    env = pythons.python_with(tmp_path, pythons.SOCKET_TIMEOUT_AND_USUAL_BUFFER)
    command = [sys.executable, "-c", program, needs.sample("ecrg")]
    assert subprocess.check_output(command, env=environment(**env), timeout=TIMEOUT) == b"4\n"
