import json

from tests import needs
from tests.faults.injecting import without_openjpeg
from tests.machines import pythons
from tests.mounting import run_rpffs


def test_a_sound_machine_passes_and_nothing_stays(tmp_path):
    needs.fuse()
    (tmp_path / "scratch").mkdir()
    result = run_rpffs(
        "doctor", "-o", f"cache_dir={tmp_path / 'cache'}", env={"TMPDIR": tmp_path / "scratch"}
    )
    results = {line.split()[1]: line.split()[0] for line in result.stdout.splitlines()}
    assert (result.returncode, result.stderr) == (0, "")
    for name in ("fusermount3", "fuse", "cadrg", "ecrg", "confinement", "cache"):
        assert results[name] == "ok", result.stdout
    assert {path.name for path in tmp_path.rglob("*")} == {"scratch", "cache", "overviews"}


def test_each_lack_has_its_remedy_and_only_a_needed_one_fails(tmp_path):
    needs.fuse()
    (tmp_path / "file").touch()
    env = pythons.python_with(
        tmp_path,
        pythons.without("_lzma", "pyseccomp"),
        "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))",
        "resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))",
    )
    options = f"cache_dir={tmp_path / 'file'},cache_size=8G"
    result = run_rpffs("doctor", "--json", "-o", options, env=env | without_openjpeg(tmp_path))
    report = json.loads(result.stdout)
    found = {check["name"]: check for check in report["checks"]}
    assert result.returncode == 1 and not report["ok"]
    assert [name for name, check in found.items() if check["result"] == "failed"] == ["ecrg"]
    for name, remedy in {
        "ecrg": "install the package libopenjp2-7",
        "python": "cannot read xz files; unpack them",
        "confinement": "install the package libseccomp2",
        "cache": "set cache_dir",
        "memory": "ulimit -v",
        "files": "ulimit -n",
    }.items():
        assert found[name]["result"] != "ok" and remedy in found[name]["message"]
    assert "rpffs doctor" not in result.stdout


def test_it_gives_its_report_with_too_little_memory_for_numpy(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_AS, (100 << 20, 100 << 20))"
    result = run_rpffs("doctor", "--json", env=pythons.python_with(tmp_path, limit))
    last = json.loads(result.stdout)["checks"][-1]
    assert (result.returncode, last["name"], last["result"]) == (1, "memory", "failed")
    assert "ulimit -v" in last["message"]
