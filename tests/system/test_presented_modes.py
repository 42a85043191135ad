"""With allow_other, nobody reads through the mount what they could not read at the source."""

import os
import struct

import pytest

from tests.charts import CHART, frame, shown, stored, write
from tests.media.images import make_iso
from tests.system.sandbox import USER

OPEN, CLOSED = frame(CHART), frame(CHART.moved(columns=1))
DERIVED = ["mosaics/CADRG_ON_1M_Z1.tif", "catalog/frames.geojson", "catalog/frames.dbf"]


def readable(machine, path):
    probe = 'head -c 1 "$0" > /dev/null 2>&1 && echo yes || echo no'
    return machine.run("sh", "-c", probe, path, user=USER).stdout == "yes\n"


def close_file(volume, uid):
    (volume / stored(CLOSED)).chmod(0o640)


def close_folder(volume, uid):
    volume.chmod(0o700)


def close_by_acl(volume, uid):
    nobody = 0xFFFFFFFF
    rules = [(1, 6, nobody), (2, 0, uid), (4, 4, nobody), (16, 4, nobody), (32, 4, nobody)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *rule) for rule in rules)
    os.setxattr(volume / stored(CLOSED), "system.posix_acl_access", acl)


def close_behind_link(volume, uid):
    hidden = volume.parent / "hidden"
    hidden.mkdir(0o700)
    (volume / stored(CLOSED)).rename(hidden / "frame").parent.chmod(0o700)
    (volume / stored(CLOSED)).symlink_to(hidden / "frame")


@pytest.mark.parametrize("close", [close_file, close_folder, close_by_acl, close_behind_link])
def test_a_file_made_from_several_frames_takes_the_strictest(machine, close):
    library, point = machine.folder(), machine.folder()
    write(library / "open", OPEN)
    close(write(library / "closed", CLOSED), int(machine.run("id", "-u", USER).stdout))
    assert not readable(machine, library / "closed" / stored(CLOSED))
    machine.run("rpffs", "mount", library, point, "-o", "allow_other,metadata,disk_cache_size=0")
    assert readable(machine, point / "open" / shown(OPEN))
    for path in [f"closed/{shown(CLOSED)}", f"closed/{shown(CLOSED, 'json')}", *DERIVED]:
        assert not readable(machine, point / path), path
        machine.run("head", "-c", "0", point / path)


def test_folders_above_the_source_and_an_images_own_mode_count(machine):
    outer, point = machine.folder(), machine.folder()
    write(outer / "private/disc", OPEN)
    (outer / "private").chmod(0o700)
    make_iso(outer / "private/disc", outer / "image.iso")
    (outer / "image.iso").chmod(0o600)
    machine.run(
        "rpffs", "mount", outer / "private/disc", outer / "image.iso", point, "-o", "allow_other"
    )
    assert "image" in machine.run("ls", point, user=USER).stdout
    assert not any(readable(machine, point / top / shown(OPEN)) for top in ("disc", "image"))


@pytest.mark.parametrize("option", ["uid={uid}", "gid={gid}", "umask=022"])
def test_options_open_it_on_purpose(machine, option):
    volume, point = machine.folder(), machine.folder()
    close_file(write(volume, CLOSED), None)
    uid, gid = (machine.run("id", flag, USER).stdout.strip() for flag in ("-u", "-g"))
    machine.run(
        "rpffs", "mount", volume, point, "-o", "allow_other," + option.format(uid=uid, gid=gid)
    )
    assert readable(machine, point / shown(CLOSED))
