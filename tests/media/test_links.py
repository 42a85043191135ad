"""Symbolic links are followed as the kernel would, but never into the mount itself."""

import os

import pytest

from rpffs.media.host.links import resolve_links
from tests.mounting import mounted
from tests.system.volume import write_volume

LINKS = {"down": "a/b", "a/b/up": "../..", "chain": "down/up/down", "lost": "absent/x", "top": "/"}


@pytest.mark.parametrize(
    "path", ["", ".", "down/", "down/..", "chain//./up/a", "lost/y", "top", "top/..", "//tmp"]
)
def test_links_resolve_as_realpath_does(tmp_path, monkeypatch, path):
    monkeypatch.chdir(tmp_path)
    os.makedirs("a/b")
    for link, target in LINKS.items():
        os.symlink(target, link)
    assert resolve_links(path, lambda _: False) == os.path.realpath(path)


def test_a_loop_of_links_ends(tmp_path):
    (tmp_path / "loop").symlink_to("loop/x")
    assert resolve_links(f"{tmp_path}/loop", lambda _: False) == f"{tmp_path}/loop"


def test_a_link_that_reaches_the_mount_through_another_is_skipped(tmp_path):
    source, point = write_volume(tmp_path / "disc"), tmp_path.resolve() / "mnt"
    point.mkdir()
    (tmp_path / "alias").symlink_to("mnt")
    with mounted(source, mountpoint=point) as mount:
        (source / "shortcut").symlink_to("../alias/RPF")
        mount.reload()
        assert sorted(os.listdir(point)) == ["RPF", "atlas", "catalog", "mosaics"]
        assert "shortcut: link skipped: it leads into the mount itself" in mount.log()
