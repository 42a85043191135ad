"""Exports and previews admit nobody whom their source refuses."""

import errno
import os
import stat
import struct
import subprocess

import pytest

from tests import charts, needs
from tests.export.test_export_command import export
from tests.mounting import run_rpffs

FRAME = charts.frame(charts.IMAGERY)
TIF, MOSAIC = charts.shown(FRAME), "mosaics/CIB_I1_10M.tif"
STRANGER, TEAM = 4242, 4343


@pytest.fixture
def disc(public_path):
    disc = charts.write(public_path / "disc", FRAME)
    (disc / "notes.txt").write_text("Roads are red.")
    return disc


@pytest.fixture
def out(public_path):
    (public_path / "out").mkdir(0o755)
    return public_path / "out"


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def admits(path, group=STRANGER):
    command = ["head", "-c1", path]
    result = subprocess.run(
        command, user=STRANGER, group=group, extra_groups=[], capture_output=True
    )
    return result.returncode == 0


def share_with_stranger(folder):
    """As `setfacl -d -m u:STRANGER:rx` does."""
    entries = [(1, 7, -1), (2, 5, STRANGER), (4, 5, -1), (16, 5, -1), (32, 5, -1)]
    value = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(folder, "system.posix_acl_default", value)
    except OSError:
        needs.require(False, "this filesystem keeps no ACLs")


@pytest.mark.parametrize("force", [False, True])
def test_modes_follow_a_source_that_narrows_and_never_widen(disc, out, force):
    export(disc, out, mosaics=True)
    (out / "catalog/frames.geojson").write_text("mine")
    (disc / "RPF").chmod(0o750)
    (disc / charts.stored(FRAME)).chmod(0o600)
    names = (TIF, MOSAIC, "catalog/frames.geojson", "RPF/toc.json", "RPF", "notes.txt", "")
    export(disc, out, mosaics=True, force=force)
    assert [mode(out / name) for name in names] == [0o600] * 3 + [0o640, 0o750, 0o644, 0o755]
    (disc / charts.stored(FRAME)).chmod(0o644)
    export(disc, out, force=force)
    assert mode(out / TIF) == 0o600


def test_a_renewed_file_keeps_the_mode_that_its_owner_chose(disc, out, monkeypatch):
    export(disc, out)
    (out / "notes.txt").chmod(0o600)
    (disc / "notes.txt").write_text("Roads are blue.")
    monkeypatch.setattr("rpffs.export.stamps.REVISION", 0)
    export(disc, out)
    assert ((out / "notes.txt").read_text(), mode(out / "notes.txt")) == ("Roads are blue.", 0o600)


def test_a_folder_that_the_export_makes_is_as_private_as_its_source(disc, out):
    disc.chmod(0o700)
    export(disc, out / "new")
    assert (mode(out / "new"), mode(out)) == (0o700, 0o755)


def test_a_hard_link_to_a_source_is_never_narrowed(disc, out):
    os.link(disc / "notes.txt", out / "notes.txt")
    disc.chmod(0o700)
    before = mode(disc / "notes.txt")
    assert export(disc, out).failures == []
    assert (mode(out / "notes.txt"), mode(disc / "notes.txt")) == (0o600, before) != (0o600, 0o600)


def test_a_filesystem_without_modes_is_remarked(disc, out, monkeypatch, caplog):
    def unsupported(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    export(disc, out)
    disc.chmod(0o700)
    monkeypatch.setattr(os, "fchmod", unsupported)
    assert export(disc, out).failures == [] and "modes cannot be set" in caplog.text


@pytest.mark.root
@pytest.mark.parametrize("way", ["acl", "setgid"])
def test_the_folder_lets_nobody_else_in(disc, out, monkeypatch, way):
    if way == "acl":
        share_with_stranger(out)
    else:
        os.chown(out, -1, STRANGER)
        out.chmod(0o2755)
    (disc / charts.stored(FRAME)).chmod(0o640)
    drafts = set()

    def pwrite(descriptor, data, offset, real=os.pwrite):
        if offset == 0 and bytes(data[:2]) == b"II":
            drafts.add(admits(os.readlink(f"/proc/self/fd/{descriptor}")))
        return real(descriptor, data, offset)

    monkeypatch.setattr(os, "pwrite", pwrite)
    assert export(disc, out, mosaics=True).failures == [] and drafts == {False}
    assert run_rpffs("preview", disc, out / "a.png").returncode == 0
    assert not any(admits(out / name) for name in (TIF, MOSAIC, "a.png"))
    assert admits(out / "notes.txt")


@pytest.mark.root
def test_the_sources_group_is_admitted_until_the_source_changes_it(disc, out):
    os.chown(out, -1, TEAM)
    out.chmod(0o2755)
    os.chown(disc / "notes.txt", -1, TEAM)
    (disc / "notes.txt").chmod(0o640)
    export(disc, out)
    assert admits(out / "notes.txt", TEAM)
    os.chown(disc / "notes.txt", -1, 0)
    export(disc, out)
    assert not admits(out / "notes.txt", TEAM)
