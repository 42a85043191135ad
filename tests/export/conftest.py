import os
import tempfile
from pathlib import Path

import pytest


@pytest.fixture
def public_path():
    """A folder that everyone can reach, and no umask, so that only rpffs narrows a mode."""
    previous = os.umask(0)
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)
    os.umask(previous)
