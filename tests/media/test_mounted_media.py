"""One volume gives one tree and the same bytes through a real mount, whatever its medium."""

import hashlib

import pytest

from rpffs.sample import Cell, FrameSpec, rpf_files, rpf_frame
from rpffs.sample.volume import write_files
from tests.media.images import KINDS
from tests.mounting import mounted
from tests.presented import presented

OPTIONS = "disk_cache_size=0,workers=1,originals"
MEDIA = ["plain.iso", "2.01.udf", "deflated.zip", "gnu.tar.gz"]


def digest(data):
    return hashlib.sha256(data).hexdigest()


@pytest.fixture(scope="module")
def files():
    cell = Cell.at("CADRG", "ON", 1_000_000, 33, -85)
    frames = [rpf_frame(FrameSpec(each)) for each in (cell, cell.moved(columns=1))]
    return rpf_files(frames) | {"RPF/KEY.TXT": b"Roads are red.\n"}


@pytest.fixture(scope="module")
def folder(files, tmp_path_factory):
    write_files(folder := tmp_path_factory.mktemp("volume"), files)
    return folder


@pytest.fixture(scope="module")
def expected(files, folder):
    with presented(folder, options=OPTIONS) as tree:
        found = {path: digest(tree.read(path)) for path in tree.paths(derived=True)}
    assert {digest(data) for data in files.values()} < set(found.values())
    assert {"RPF/toc.json", "mosaics/CADRG_ON_1M.tif", "catalog/frames.geojson"} < found.keys()
    return found


@pytest.mark.parametrize("medium", MEDIA)
def test_a_mount_of_any_medium_gives_the_folders_files(tmp_path, folder, expected, medium):
    source = KINDS[medium](folder, tmp_path / medium)
    with mounted(source, options=OPTIONS) as mount:
        found = {
            str(path.relative_to(mount.path)): digest(path.read_bytes())
            for path in mount.path.rglob("*")
            if path.is_file()
        }
    assert found == expected
