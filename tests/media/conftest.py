from functools import cache

import pytest

from tests.media.images import KINDS
from tests.media.tree import FILES, write_tree


@pytest.fixture(scope="session")
def image_of(tmp_path_factory):
    """The bytes of FILES and an empty folder, as one of KINDS."""
    scratch = tmp_path_factory.mktemp("containers")
    (scratch / "tree/RPF/NONE").mkdir(parents=True)
    folder = write_tree(scratch / "tree", FILES)
    return cache(lambda kind: KINDS[kind](folder, scratch / kind).read_bytes())
