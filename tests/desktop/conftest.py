import pytest

from rpffs.sample import write_rpf_volume
from tests.desktop import library
from tests.desktop.programs import running_qgis
from tests.library.world import write_world
from tests.mounting import mounted


@pytest.fixture(scope="session")
def volume(tmp_path_factory):
    frames = [library.chequered(cell) for cell in library.cells()]
    return write_rpf_volume(tmp_path_factory.mktemp("library"), frames)


@pytest.fixture(scope="session")
def maps(volume):
    with mounted(volume.parent, options="disk_cache_size=0") as mount:
        yield mount.path


@pytest.fixture(scope="session")
def qgis(tmp_path_factory):
    with running_qgis(tmp_path_factory.mktemp("home")) as program:
        yield program


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    return write_world(tmp_path_factory.mktemp("world") / "discs", 0.04)
