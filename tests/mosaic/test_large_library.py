"""Past a size, frames are placed by their names and checked when they are drawn."""

import numpy as np
import pytest

from rpffs.catalog import survey
from rpffs.errors import SourceChangedError
from rpffs.sample import Marking
from tests.charts import CHART, frame, stored, write
from tests.mosaic.pictures import whole
from tests.presented import presented

NAME = "CADRG_ON_1M_Z1.tif"
FRAMES = [frame(CHART.moved(columns=column)) for column in range(3)]


@pytest.fixture(autouse=True)
def every_library_is_large(monkeypatch):
    monkeypatch.setattr(survey, "HEADERS_READ_UP_TO", 0)


def test_one_header_a_folder_is_read(tmp_path):
    with presented(write(tmp_path, *FRAMES)) as tree:
        entries = tree.library.survey.catalog().entries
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
