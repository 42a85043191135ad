"""Past a size, frames are placed by their names and checked when they are drawn."""

import contextlib

import numpy as np
import pytest

from rpffs.catalog import survey
from rpffs.errors import SourceChangedError
from rpffs.sample import Marking
from tests.charts import CHART, frame, stored, write
from tests.mosaic.pictures import whole
from tests.presented import presented as presented_once

NAME = "CADRG_ON_1M_Z1.tif"
FRAMES = [frame(CHART.moved(columns=column)) for column in range(3)]


@contextlib.contextmanager
def presented(source):
    with presented_once(source) as tree:
        tree.library.warm_up()
        yield tree


@pytest.fixture(autouse=True)
def every_library_is_large(monkeypatch):
    monkeypatch.setattr(survey, "HEADERS_READ_UP_TO", 0)


def test_one_header_a_folder_is_read(tmp_path):
    with presented(write(tmp_path, *FRAMES)) as tree:
        entries = tree.library.survey.catalog(may_presume=True).entries
        assert [entry.file.sighting is not None for entry in entries] == [True, False, False]
        assert np.array_equal(whole(tree, NAME), np.hstack([each.rgba() for each in FRAMES]))


def test_a_frame_that_lies_elsewhere_is_refused_and_then_moved(tmp_path):
    stray = frame(CHART.moved(columns=3))
    (write(tmp_path, *FRAMES) / stored(FRAMES[2])).write_bytes(stray.data)
    with presented(tmp_path) as tree:
        with pytest.raises(SourceChangedError):
            whole(tree, NAME)
        assert np.array_equal(whole(tree, NAME)[:, 3 * 1536 :], stray.rgba())


def test_a_marking_that_the_toc_hides_is_never_served_unmarked(tmp_path):
    marked = frame(FRAMES[2].spec.cell, marking=Marking("S"))
    (write(tmp_path, *FRAMES) / stored(marked)).write_bytes(marked.data)
    with presented(tmp_path) as tree:
        with pytest.raises(SourceChangedError):
            whole(tree, NAME, 4)
        assert tree.node(f"mosaics/{NAME}").raster().info.tags["SECURITY_MARKING"] == "SECRET"
        assert whole(tree, NAME, 4)[..., 3].all()


def test_the_catalog_and_commands_presume_nothing(tmp_path):
    marked = frame(FRAMES[1].spec.cell, marking=Marking("U", control="DS"))
    write(tmp_path, FRAMES[0], marked)
    with presented(tmp_path) as tree:
        assert len(tree.names("mosaics")) == 2
        features = tree.json("catalog/frames.geojson")["features"]
        assert features[1]["properties"]["marking"] == "UNCLASSIFIED//DS"
    with presented_once(tmp_path) as tree:
        assert whole(tree, NAME, 4)[..., 3].all()
