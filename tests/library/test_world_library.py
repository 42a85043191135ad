"""A worldwide library of nine series, at a fraction of its real size."""

import os
import random

import numpy as np
import pytest
import rasterio

from rpffs.mosaic.warming import Warming
from rpffs.options import make_options
from rpffs.raster.base import Window
from tests.library.judging import files_read
from tests.library.world import write_world
from tests.mounting import mounted
from tests.presented import presented


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return write_world(tmp_path_factory.mktemp("world"), 0.002)


@pytest.fixture(scope="module")
def indexed(tmp_path_factory):
    return f"cache_dir={tmp_path_factory.mktemp('cache')}"


def whole(tree, name, level=None):
    node = tree.node(f"atlas/{name}.tif")
    level = node.plan.far_levels[1] if level is None else level
    return node.raster().read(Window(0, 0, *node.plan.info.shape.levels[level]), level)


def test_a_whole_view_reads_a_bounded_sample_and_shows_only_true_pixels(world, monkeypatch):
    options = "disk_cache_size=0,series=I2:I4,bbox=68:33:70:36"
    with presented(world, options=options) as tree:
        full = whole(tree, "imagery")
        assert len(tree.library.index.latest.entries) > 40
    monkeypatch.setattr("rpffs.mosaic.atlas_sample.MOST_FRAMES", 20)
    with presented(world, options=options) as tree:
        tree.library.index.snapshot()
        with files_read(*world.glob("I*/RPF/*/")) as read:
            sampled = whole(tree, "imagery")
        assert len(read) == 20
        mosaic = tree.node("mosaics/CIB_I2_5M.tif")
        mosaic.raster().read(
            Window(0, 0, *mosaic.plan.info.shape.levels[-1]), len(mosaic.plan.info.shape.overviews)
        )
        tree.library.context.cache.clear()
        assert np.array_equal(whole(tree, "imagery"), sampled)
    shown = sampled[..., 1] != 0
    assert 0.2 < shown.sum() / np.count_nonzero(full[..., 1]) < 0.9
    assert (sampled[shown] == full[shown]).all(axis=1).mean() > 0.95  # But for the frames' edges.
    assert not sampled[~shown].any()


def test_after_warming_a_small_cache_no_view_of_the_world_reads_a_frame(world, tmp_path):
    options = f"cache_dir={tmp_path},disk_cache_size=120M,series=GN:C6:I2"
    with presented(world, options=options) as tree:
        assert Warming(tree.library.index.snapshot(), tree.library.renderer).run()
    with files_read(*world.glob("*/RPF/*/")) as read, presented(world, options=options) as tree:
        for name in "charts", "imagery":
            for level in tree.node(f"atlas/{name}.tif").plan.far_levels:
                assert whole(tree, name, level).any()
            assert tree.node(f"atlas/{name}.tif").open().read(0, 1 << 16)
    assert read == set()


def test_tile_tables_are_small_and_a_listing_builds_no_geojson(world, indexed):
    with mounted(world, options=indexed) as mount:
        for name, most in ("atlas/charts.tif", 50e6), ("mosaics/CADRG_TL_50K.tif", 3e6):
            with rasterio.open(mount.path / name) as picture:
                assert picture.width * picture.height / np.prod(picture.block_shapes[0]) < most
                assert next(picture.sample([(69.2, 34.5)]))[3] == 255
        assert "frames.geojson" in os.listdir(mount.path / "catalog")
        geojson = mount.path / "catalog/frames.geojson"
        assert len(geojson.read_bytes()) == geojson.stat().st_size > 0
    with presented(world, options=indexed) as tree:
        assert all(tree.node(f"catalog/frames.{part}").size for part in ("shp", "shx", "dbf"))
        assert tree.node("catalog/frames.geojson").is_costly_to_measure


def test_the_columns_filter_as_each_record_does(world, indexed):
    chance = random.Random(0)
    with presented(world, options=indexed) as tree:
        frames = tree.library.index.snapshot().entries
        records = [entry.record for entry in frames]
    for _ in range(25):
        first, second = (chance.choice(records).bounds for _ in range(2))
        west, east = (chance.choice([box.west, box.east, -180, 180]) for box in (first, second))
        south, north = sorted([first.south, chance.choice([first.south, second.north])])
        options = make_options({"bbox": (west, south, east, north)})
        expected = [at for at, record in enumerate(records) if record.passes(options)]
        assert frames.passing(options).numbers.tolist() == expected
