"""Sources that come and go, and problems that pass. tests/guest has them on an optical drive."""

import contextlib
import fcntl
import os
import subprocess
import tarfile

import pytest

from rpffs.daemon import notify
from rpffs.errors import NoDiscError
from rpffs.media.access import Access
from rpffs.media.host import files
from rpffs.media.host.folder import HostFolder
from rpffs.options import Options
from rpffs.runtime.progress import tracking
from rpffs.sample import iso_image, rpf_files
from rpffs.tree.library import Library
from tests import needs
from tests.charts import CHART, IMAGERY, frame, shown, stored, write
from tests.faults.injecting import assert_eio, eventually, faulty_mount, prepared, uncached
from tests.mounting import TIMEOUT, Inbox, mounted, run_rpffs

MAP, PHOTO = frame(CHART), frame(IMAGERY)
LOOP_CTL_ADD, LOOP_CTL_REMOVE = 0x4C80, 0x4C81


def problems(mount):
    return [(problem["file"], problem["code"]) for problem in mount.status()["problems"]]


def products(mount):
    return {name.partition("_")[0] for name in os.listdir(mount.path / "mosaics") if "_" in name}


def test_absent_sources_cost_only_themselves_and_show_when_they_come(tmp_path):
    sound, image, share = write(tmp_path / "sound", MAP), tmp_path / "late.iso", tmp_path / "share"
    share.mkdir()
    with mounted(sound, image, share, options="wait_for_sources") as mount:
        assert sorted(problems(mount)) == [(str(path), "source-absent") for path in (image, share)]
        assert (os.listdir(mount.path / "late"), products(mount)) == ([], {"CADRG"})

        image.write_bytes(b"half a copy")
        write(share, MAP)
        mount.reload()
        assert problems(mount) == [(str(image), "unreadable")]
        assert (mount.path / "share" / shown(MAP)).exists()

        image.write_bytes(iso_image(rpf_files([PHOTO])))
        mount.reload()
        assert (problems(mount), products(mount)) == ([], {"CADRG", "CIB"})
        assert f"late/{shown(PHOTO)}" in (mount.path / "catalog/frames.geojson").read_text()

        image.unlink()
        mount.reload()
        assert (os.listdir(mount.path / "late"), products(mount)) == ([], {"CADRG"})
        assert problems(mount) == [(str(image), "source-absent")]


def test_a_late_cue_sheet_is_no_longer_said_to_be_absent(tmp_path):
    cue, options = tmp_path / "a.cue", Options(wait_for_sources=True)
    with contextlib.closing(Library([str(cue)], options, str(tmp_path / "mount"))) as library:
        assert [problem.code for problem in library.context.problems.all()] == ["source-absent"]
        (tmp_path / "a.bin").write_bytes(iso_image(rpf_files([MAP])))
        cue.write_text('FILE "a.bin" BINARY\nTRACK 01 MODE1/2048\n')
        library.context.revalidation.invalidate()
        assert library.root.descend(shown(MAP))
        assert library.context.problems.all() == []


def test_a_source_that_hangs_at_the_start_holds_up_no_other(tmp_path):
    sound, hung = write(tmp_path / "sound", MAP), write(tmp_path / "hung", PHOTO)
    with prepared({"rpffs.runtime.waiting.ABSENT_AFTER_SECONDS": 0.2}) as faults:
        faults.inject("stall", "stat", below=hung)
        with mounted(sound, hung, options="wait_for_sources", env=faults.environment) as mount:
            assert uncached(mount.path / "sound" / shown(MAP)).startswith(b"II")
            assert problems(mount) == [(str(hung), "source-absent")]
            faults.clear()
            assert uncached(mount.path / "hung" / shown(PHOTO)).startswith(b"II")
            assert problems(mount) == []


@pytest.fixture
def drive(tmp_path):
    """A loop device of our own, which has no size while no image is attached."""
    needs.root()
    needs.require(os.path.exists("/dev/loop-control"), "there are no loop devices")
    number = 1000 + os.getpid() % 100_000
    device = f"/dev/loop{number}"

    def losetup(*arguments):
        subprocess.run([needs.tool("losetup"), *arguments], capture_output=True, timeout=TIMEOUT)

    def change(*frames):
        losetup("--detach", device)
        if frames:
            (tmp_path / "disc.iso").write_bytes(iso_image(rpf_files(frames)))
            losetup("--read-only", device, tmp_path / "disc.iso")

    with open("/dev/loop-control", "rb") as control:
        fcntl.ioctl(control, LOOP_CTL_ADD, number)
        try:
            needs.require(os.path.exists(device), "new loop devices do not show in /dev")
            yield device, change
        finally:
            change()
            with contextlib.suppress(OSError):  # udev may still be looking at it.
                fcntl.ioctl(control, LOOP_CTL_REMOVE, number)


def test_a_drive_is_an_empty_folder_without_its_disc(drive, tmp_path):
    device, change = drive
    with mounted(device) as mount:
        assert (os.listdir(mount.path), problems(mount)) == ([], [(device, "source-absent")])
        change(MAP)
        mount.reload()
        assert uncached(mount.path / shown(MAP)).startswith(b"II")
        assert (products(mount), problems(mount)) == ({"CADRG"}, [])
        change()
        while os.listdir(mount.path):  # A loop device lets go only once the daemon has.
            mount.reload()
        assert (products(mount), problems(mount)) == (set(), [(device, "source-absent")])
    assert "no disc" in run_rpffs("export", device, tmp_path / "out").stderr


def test_an_empty_optical_drive_is_not_read_although_it_has_a_size(tmp_path, monkeypatch):
    (disc := tmp_path / "sr0").write_bytes(bytes(1 << 17))
    access = Access(0, 0, 0o444)
    blob = files.DeviceBlob(str(disc), files.device_stat(str(disc), access))
    assert blob.read(0, 2) == bytes(2)

    def no_disc(descriptor, request, argument):
        return 1 if request == 0x5326 else b"another!"

    monkeypatch.setattr(fcntl, "ioctl", no_disc)
    monkeypatch.setattr(os, "pread", lambda *_: pytest.fail("the drive was read"))
    for attempt in (lambda: files.device_stat(str(disc), access), lambda: blob.read(0, 2)):
        with pytest.raises(NoDiscError):
            attempt()


def test_problems_leave_when_their_files_are_mended_or_removed(tmp_path):
    other = frame(CHART.moved(columns=1))
    write(tmp_path, MAP, other)
    (tmp_path / "link").symlink_to("nowhere")
    for each in (MAP, other):
        os.truncate(tmp_path / stored(each), 100_000)
    with mounted(tmp_path) as mount:
        for each in (MAP, other):
            assert_eio(uncached, mount.path / shown(each))
        assert len(problems(mount)) == 3
        (tmp_path / stored(MAP)).write_bytes(MAP.data)
        mount.reload()
        assert uncached(mount.path / shown(MAP)).startswith(b"II")
        assert_eio(uncached, mount.path / shown(other))
        assert len(problems(mount)) == 2
        (tmp_path / stored(other)).unlink()
        (tmp_path / "link").unlink()
        mount.reload()
        assert os.listdir((mount.path / shown(MAP)).parent) == [os.path.basename(shown(MAP))]
        assert problems(mount) == []


def test_a_failing_medium_is_a_problem_for_just_as_long_as_it_fails(tmp_path):
    write(tmp_path, MAP)
    with faulty_mount(tmp_path) as (mount, faults):
        with faults.during("eio", "read", below=tmp_path / stored(MAP)):
            assert_eio(uncached, mount.path / shown(MAP))
            for _ in range(2):
                assert problems(mount) == [(str(tmp_path / stored(MAP)), "unreadable")]
        assert eventually(lambda: problems(mount) == [])

        with faults.during("eio", "list", below=tmp_path / "RPF"):
            mount.reload()
            assert_eio(os.listdir, mount.path / "mosaics")
            assert (str(tmp_path / "RPF"), "unreadable") in problems(mount)
        assert products(mount) == {"CADRG"}
        assert eventually(lambda: problems(mount) == [])


def test_a_listed_name_that_is_gone_has_its_folder_listed_again(tmp_path, monkeypatch):
    """As when the kernel mounts a disc with another map=: new names, and the same times."""
    write(tmp_path, MAP)
    stat = HostFolder.stat
    monkeypatch.setattr(
        HostFolder, "stat", lambda self: stat(self)._replace(mtime_ns=0, change_ns=0)
    )
    with contextlib.closing(Library([str(tmp_path)], Options())) as library:
        assert library.root.descend(shown(MAP))
        (tmp_path / "RPF").rename(tmp_path / "rpf")
        library.context.revalidation.invalidate()
        assert library.root.child("RPF").mtime_ns == 0  # As a lookup asks.
        library.context.revalidation.invalidate()
        assert library.root.descend(shown(MAP))


def test_an_archive_that_is_slow_to_unpack_does_not_hold_up_the_mount(tmp_path):
    with tarfile.open(archive := tmp_path / "maps.tar.gz", "w:gz", compresslevel=1) as tar:
        tar.add(write(tmp_path / "disc", MAP) / "RPF", "RPF")
    opening = "rpffs.sources.folders.open_container"
    with prepared({"rpffs.tree.library._START_SECONDS": 0.1}, [opening]) as faults:
        faults.inject("stall", opening)
        with mounted(archive, env=faults.environment) as mount:
            assert mount.status()["state"] == "serving"
            assert eventually(faults.victims)
            faults.clear()
            assert uncached(mount.path / shown(MAP)).startswith(b"II")


def test_a_start_that_gets_on_puts_off_systemds_timeout(tmp_path, monkeypatch):
    monkeypatch.setattr(notify, "_EXTEND_EVERY_SECONDS", 0.01)
    with contextlib.closing(Inbox(tmp_path / "notify")) as notices:
        monkeypatch.setenv("NOTIFY_SOCKET", notices.path)
        with tracking("unpacking", 10, "files"), notify.Notifier().starting():
            message = notices.wait_for("EXTEND_TIMEOUT_USEC=")
    assert "STATUS=Starting; unpacking: 0 of 10 files" in message
