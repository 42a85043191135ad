"""Imagery in ECRG's wrapping is served as GDAL reads it."""

import numpy as np
import pytest
import rasterio

from tests.audit.running import findings
from tests.libraries.imagery import imagery_frame, picture
from tests.presented import presented

NAME = "000003R78U0013.I42"
SHOWN = "000003R78U0013_I42.tif"


@pytest.mark.parametrize(
    ("product", "size"),
    [
        ("ECIB", (384, 384, 3)),
        ("ECIB", (384, 384, 1)),
        ("ECRG", (384, 384, 3)),
        ("X1", (520, 264, 1)),
    ],
)
def test_pixels_place_and_labels(tmp_path, product, size):
    (tmp_path / NAME).write_bytes(imagery_frame(NAME, picture(*size), 5, 9, product))
    with presented(tmp_path) as tree, tree.gdal(SHOWN) as ours:
        with rasterio.open(tmp_path / NAME) as theirs:
            assert np.array_equal(ours.read(), theirs.read())
            assert ours.transform.almost_equals(theirs.transform, 1e-12)
        assert (ours.tags()["PRODUCT"], ours.tags()["SCALE"]) == (product, "1 m")
        assert "DPI" not in ours.tags()


def test_the_resolution_comes_from_the_pixels_and_not_the_name(tmp_path):
    frame = imagery_frame(NAME, picture(64, 64, 1), grid=(6_000_000, 8_000_000))
    (tmp_path / NAME).write_bytes(frame)
    with presented(tmp_path) as tree, tree.gdal(SHOWN) as ours:
        assert ours.tags()["SCALE"] == "5 m"


@pytest.mark.parametrize(
    ("name", "knobs", "cause"),
    [
        (NAME, {"shift": 1}, "contradicts"),
        (NAME, {"geopsb": b"GEODEG".ljust(86) + b"NAS"}, "WGS 84"),
        (NAME[:-1] + "9", {}, "polar"),
    ],
)
def test_a_doubtful_place_is_refused(tmp_path, name, knobs, cause):
    (tmp_path / name).write_bytes(imagery_frame(name, picture(64, 64, 3), **knobs))
    (finding,) = findings(tmp_path)
    assert finding["code"] == "unreadable" and cause in finding["message"]


def test_a_satellite_scene_stays_a_nitf_file(tmp_path):
    scene = imagery_frame("Scene 12", picture(64, 64, 3), product="P1")
    (tmp_path / "scene.ntf").write_bytes(scene)
    with presented(tmp_path) as tree:
        assert tree.read("scene.ntf") == scene


@pytest.mark.parametrize(("product", "size"), [("ECIB", (520, 264, 1)), ("ECRG", (384, 384, 3))])
def test_frames_that_share_a_grid_make_a_mosaic(tmp_path, product, size):
    width, height, bands = size
    pictures = [picture(*size, seed) for seed in (1, 2)]
    for number, pixels in enumerate(pictures):
        name = NAME.replace("U", "UV"[number])
        frame = imagery_frame(name, pixels, 5 + number * width, 9 + number * height, product)
        (tmp_path / name).write_bytes(frame)
    assert findings(tmp_path) == []
    with presented(tmp_path) as tree, tree.gdal(f"mosaics/{product}_I4_1M.tif") as mosaic:
        with rasterio.open(tmp_path / NAME) as first:
            assert mosaic.transform.almost_equals(first.transform, 1e-10)
        whole = np.moveaxis(mosaic.read(), 0, 2)
        assert whole.shape == (2 * height, 2 * width, bands + 1)
        assert np.array_equal(whole[:height, :width, :bands], pictures[0])
        assert np.array_equal(whole[height:, width:, :bands], pictures[1])
        assert whole[:height, :width, -1].all() and not whole[:height, width:].any()
        small = mosaic.read(1, out_shape=(height // 2, width // 2))
        assert small[: height // 4, : width // 4].mean() == pytest.approx(
            pictures[0][..., 0].mean(), abs=3
        )
        assert b"dpi" not in tree.read("atlas/library.qlr")


@pytest.mark.parametrize("series", ["I4", "ZZ", "ON"])
def test_a_listed_frame_has_its_own_product_in_toc_json(tmp_path, series):
    name = NAME.replace("I4", series)
    toc = (
        '<Table_of_Contents><product product_title="P"><disc id="D"><frame_list>'
        f'<scale size="1 M"><frame name="{name}"><frame_path>./</frame_path></frame>'
        f'<frame name="1{name[1:]}"><frame_path>./</frame_path></frame></scale>'
        "</frame_list></disc></product></Table_of_Contents>"
    )
    (tmp_path / "TOC.xml").write_text(toc)
    (tmp_path / name).write_bytes(imagery_frame(name, picture(64, 64, 3)))
    with presented(tmp_path) as tree:
        present, missing = tree.json("toc.json")["frames"]
        assert (present["product"], present["resolution_metres"]) == ("ECIB", 1)
        assert missing["product"] is None
