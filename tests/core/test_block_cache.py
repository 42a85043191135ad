import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from rpffs.raster.cache import BlockCache
from rpffs.runtime import turns
from rpffs.runtime.waiting import if_ready
from tests.charts import CHART, SMALL_ECRG, frame, shown, write
from tests.presented import presented


def block():
    return np.zeros(10_000, np.uint8)


def test_the_least_recently_used_go_first():
    cache = BlockCache(35_000)
    for key in "abcad":
        cache.get(key, block)
    assert [key in cache for key in "abcd"] == [True, False, True, True]
    assert cache.used <= cache.capacity


@pytest.mark.parametrize("capacity", [0, 1 << 20])
def test_overlapping_requests_share_one_decode(capacity):
    cache, made = BlockCache(capacity), []

    def decode():
        while turns._turns[cache, "key"].wanting < 8:
            threading.Event().wait(0.001)
        made.append(block())
        return made[-1]

    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda _: cache.get("key", decode), range(8)))
    assert len(made) == 1
    assert all(result is made[0] for result in results)


@pytest.mark.parametrize("cell", [CHART, SMALL_ECRG])
def test_the_loop_is_turned_away_until_the_pixels_are_in_memory(tmp_path, cell):
    chart = frame(cell)
    with presented(write(tmp_path, chart)) as tree:
        assert if_ready(tree.library.root.descend, shown(chart)) is None
        view = tree.node(shown(chart)).open()
        assert view.peek(0, 4) == b"II*\0"
        assert view.peek(70_000, 100) is None
        data = bytes(view.read(70_000, 100))
        assert bytes(view.peek(70_000, 100)) == data
