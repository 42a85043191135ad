"""What a table of contents says twice about one frame is merged upward, in either order."""

from dataclasses import replace

import pytest

from rpffs.sample import Marking, Toc, toc_xml, write_rpf_volume
from tests.charts import CHART, SMALL_ECRG, frame, shown, write
from tests.presented import presented

ORDERS = pytest.mark.parametrize("letters", ["SU", "US"])


def marking_shown(root, chart):
    with presented(root) as tree, tree.gdal(shown(chart)) as dataset:
        return dataset.tags()["SECURITY_MARKING"]


@ORDERS
def test_a_frame_listed_twice_in_an_a_toc(tmp_path, letters):
    chart = frame(CHART)
    toc = Toc.of([chart.spec])
    records = [toc.records[0]._replace(marking=Marking(letter)) for letter in letters]
    write_rpf_volume(tmp_path, [chart], replace(toc, records=records))
    assert marking_shown(tmp_path, chart) == "SECRET"


@ORDERS
def test_a_frame_listed_twice_in_a_toc_xml(tmp_path, letters):
    chart = frame(SMALL_ECRG)
    specs = [replace(chart.spec, marking=Marking(letter)) for letter in letters]
    (write(tmp_path, chart) / "EPF/TOC.xml").write_bytes(toc_xml(specs))
    assert marking_shown(tmp_path, chart) == "SECRET"


@ORDERS
def test_a_frame_listed_by_two_tocs(tmp_path, letters):
    chart = frame(CHART)
    toc = Toc.of([chart.spec])
    inner, outer = (toc.records[0]._replace(marking=Marking(letter)) for letter in letters)
    write_rpf_volume(tmp_path, [chart], replace(toc, records=[inner]))
    outer = outer._replace(path=f"./RPF/{outer.path.removeprefix('./')}")
    (tmp_path / "A.TOC").write_bytes(replace(toc, records=[outer]).to_bytes())
    assert marking_shown(tmp_path, chart) == "SECRET"


def test_two_release_markings_in_one_security_element(tmp_path):
    chart = frame(SMALL_ECRG)
    toc = write(tmp_path, chart) / "EPF/TOC.xml"
    caveats = "<release_marking>AA</release_marking><release_marking>BB</release_marking>"
    toc.write_text(toc.read_text().replace("</security>", caveats + "</security>"))
    assert marking_shown(tmp_path, chart) == "UNCLASSIFIED//REL AA, BB"
