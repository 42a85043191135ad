import tempfile
from pathlib import Path

import pytest

from tests.mounting import force_unmount
from tests.system.sandbox import sandbox
from tests.system.volume import write_volume


@pytest.fixture(scope="package")
def volume():
    """A volume that every user can read."""
    with tempfile.TemporaryDirectory(prefix="rpffs-") as name:
        yield write_volume(Path(name).resolve())


@pytest.fixture
def point(tmp_path):
    path = tmp_path.resolve() / "mnt"
    path.mkdir()
    yield path
    force_unmount(path)


@pytest.fixture(scope="package")
def shared_sandbox():
    with sandbox() as machine:
        yield machine


@pytest.fixture
def machine(shared_sandbox):
    yield shared_sandbox
    shared_sandbox.reset()
