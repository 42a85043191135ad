import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests import needs

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# GDAL would otherwise leave .aux.xml files beside the samples.
os.environ["GDAL_PAM_ENABLED"] = "NO"


def pytest_runtest_setup(item):
    if item.get_closest_marker("root"):
        needs.root()


@pytest.fixture(autouse=True)
def private_disk_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture
def public_path():
    """A folder that everyone can reach, and no umask, so that only rpffs narrows a mode."""
    previous = os.umask(0)
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)
    os.umask(previous)
