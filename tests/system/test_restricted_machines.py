"""What an administrator may have taken away: processes, /proc's files, places to mount."""

import json

import pytest

from tests.charts import CHART, SMALL_ECRG, frame, shown, write
from tests.faults.injecting import truth
from tests.system.sandbox import USER, become

FRAMES = [frame(CHART), *(frame(SMALL_ECRG.moved(columns=n)) for n in range(2))]


@pytest.fixture
def charts(public_path):
    return write(public_path / "charts", *FRAMES)


def limited(machine, processes, *command, status=0):
    limit = ("prlimit", f"--nproc={processes}")
    cache = {"XDG_CACHE_HOME": str(machine.folder(USER))}
    return machine.run(*become(USER), *limit, "rpffs", *command, env=cache, status=status)


def test_four_processes_are_enough_for_every_command(machine, charts):
    out = machine.folder(USER)
    for command in (
        ["check", "--deep", charts],
        ["export", "--mosaics", "--compress", charts, out / "export"],
        ["preview", charts, out / "preview.png"],
        ["warm", charts],
    ):
        assert limited(machine, 4, *command).stderr == ""


def test_a_mount_with_four_processes_lists_and_serves_or_says_why_not(machine, charts):
    point, copy, expected = machine.folder(USER), machine.folder(USER) / "file", truth(charts)

    def is_served(path):
        copied = machine.run("cp", "--no-preserve=mode", point / path, copy, user=USER, status=None)
        assert copied.returncode or copy.read_bytes() == expected[path]
        return not copied.returncode

    assert "Traceback" not in limited(machine, 4, "mount", charts, point, "-o", "warm").stderr
    machine.run("ls", "-lR", point, user=USER)
    assert is_served(shown(FRAMES[0])) and is_served("mosaics/CADRG_ON_1M.tif")
    if not is_served(shown(FRAMES[1])):  # The reader counts as one of the four.
        (problem,) = machine.status(point)[0]["problems"]
        assert "ulimit -u" in problem["message"]


def test_with_one_process_what_needs_another_is_refused_in_one_line(machine, charts):
    assert limited(machine, 1, "info", charts).stderr == ""
    (line,) = limited(
        machine, 1, "mount", charts, machine.folder(USER), status=2
    ).stderr.splitlines()
    assert "ulimit -u" in line
    report = json.loads(limited(machine, 1, "check", "--deep", "--json", charts, status=1).stdout)
    errors = [found for found in report["findings"] if found["severity"] == "error"]
    assert len(errors) == 2 and all("ulimit -u" in found["message"] for found in errors)


def test_status_and_unmount_need_only_the_processes_of_proc(machine, charts):
    point = machine.folder()
    script = """
        mount -t proc -o subset=pid proc /proc && [ ! -e /proc/net ] && rpffs mount "$1" "$2" &&
        rpffs status --json "$2" && rpffs unmount "$2" && ! findmnt "$2"
        result=$?; umount --lazy --quiet "$2"; exit $result
    """
    said = machine.run("unshare", "--mount", "sh", "-c", script, "sh", charts, point)
    assert json.loads(said.stdout)["mounts"][0]["state"] == "serving"


def test_a_refusal_by_fusermount_names_apparmor(machine, charts):
    """No AppArmor runs here, so a stand-in answers as fusermount3 does under its profile."""
    stand_in = machine.folder() / "fusermount3"
    stand_in.write_text(
        "#!/bin/sh\necho 'fusermount3: mount failed: Permission denied' >&2; exit 1"
    )
    stand_in.chmod(0o755)
    script = 'mount --bind "$1" "$(command -v fusermount3)" && shift && exec "$@"'
    command = [*become(USER), "rpffs", "mount", charts, machine.folder(USER)]
    said = machine.run("unshare", "--mount", "sh", "-c", script, "sh", stand_in, *command, status=2)
    (line,) = said.stderr.splitlines()
    assert "AppArmor" in line and "/mnt" in line
