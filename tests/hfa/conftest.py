import pytest


@pytest.fixture(autouse=True)
def no_sidecars(monkeypatch):
    """GDAL must keep everything in the IMAGINE file, and write nothing beside a sample."""
    monkeypatch.setenv("GDAL_PAM_ENABLED", "NO")
