"""An .aux.xml supplies what an IMAGINE file lacks."""

import errno
import os
import re
from html import escape

import pytest
import rasterio
import tifffile
from rasterio.crs import CRS
from rasterio.transform import Affine
from rasterio.warp import transform

import rpffs
from rpffs import limits
from tests.hfa import judge
from tests.hfa.judge import as_geotiff, codes, ours, write
from tests.hfa.test_imagine_position import SYSTEMS
from tests.presented import presented

pytestmark = judge.ungeoreferenced

GRID = "<GeoTransform>500000,10,0,4000000,0,-10</GeoTransform>"
NODATA = '<PAMRasterBand band="1"><NoDataValue>7</NoDataValue></PAMRasterBand>'


def srs(crs, version="WKT1_GDAL"):
    return f"<SRS>{escape(CRS.from_user_input(crs).to_wkt(version=version))}</SRS>"


def with_sidecar(folder, text, **own):
    path = write(folder / "a.img", **{"crs": None, "grid": None} | own)
    (folder / "a.img.aux.xml").write_text(f"<PAMDataset>{text}</PAMDataset>")
    return path


@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT1_ESRI", "WKT2_2019"])
def test_a_bare_image_takes_everything(tmp_path, version):
    with_sidecar(tmp_path, srs("EPSG:32633", version) + GRID + NODATA)
    with presented(tmp_path) as tree, tree.gdal("a_img.tif") as shown:
        assert shown.transform == Affine(10, 0, 500000, 0, -10, 4000000)
        assert (shown.crs.to_epsg(), shown.nodata) == (32633, 7)


@pytest.mark.parametrize("own", [{}, {"nodata": 3}])
def test_what_the_image_states_wins_as_in_gdal(tmp_path, own):
    text = srs("EPSG:32633") + GRID + NODATA
    path = with_sidecar(tmp_path, text, crs="EPSG:32611", grid=judge.GRID, **own)
    with rasterio.Env(GDAL_PAM_ENABLED="YES"):
        image = judge.assert_matches_gdal(path, tmp_path)
    assert (image.info.georef.left, image.info.nodata) == (440720, own.get("nodata", 7))


@pytest.mark.parametrize(("grid", "code"), [("", "EPSG:32633"), (GRID, None)])
def test_a_system_is_taken_only_for_the_grid_that_it_belongs_to(tmp_path, grid, code):
    crs = ours(with_sidecar(tmp_path, srs("EPSG:32633") + grid, grid=judge.GRID)).info.georef.crs
    assert (crs and crs.proj) == code


@pytest.mark.parametrize("crs", SYSTEMS)
def test_every_system_lands_where_gdal_puts_it(tmp_path, crs):
    longitude, latitude = SYSTEMS[crs]
    text = srs(crs)
    if "omerc" in text:  # GDAL repeats these as a PROJ string, which would be refused.
        text = re.sub(r",EXTENSION\[.*?\]", "", text)
    image = ours(with_sidecar(tmp_path, text + GRID))
    with rasterio.open(as_geotiff(image, tmp_path)) as shown:
        found, wanted = (
            transform("EPSG:4326", each, [longitude], [latitude]) for each in (shown.crs, crs)
        )
    assert [*found[0], *found[1]] == pytest.approx([*wanted[0], *wanted[1]], rel=1e-8)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("<GeoTransform>1,2</GeoTransform>", "sidecar-unreadable"),
        ("<SRS>", "sidecar-unreadable"),
        (GRID + " " * limits.AUX_XML_BYTES, "sidecar-unreadable"),
        ("<GeoTransform>1,nan,0,1,0,1</GeoTransform>", "position-unsupported"),
        ('<GCPList><GCP Pixel="0"/></GCPList>', "position-unsupported"),
        (GRID + srs("+proj=moll"), "crs-unsupported"),
        (
            GRID + srs("EPSG:4326").replace("<SRS", '<SRS dataAxisToSRSAxisMapping="1,2"'),
            "crs-unsupported",
        ),
        (
            GRID + srs("EPSG:32633").replace("<SRS", '<SRS dataAxisToSRSAxisMapping="2,1"'),
            "crs-unsupported",
        ),
    ],
    ids=range(8),
)
def test_what_cannot_be_used_is_named(tmp_path, text, code):
    image = ours(with_sidecar(tmp_path, text))
    assert codes(image) == [code]
    assert not (image.info.georef and image.info.georef.crs)


def test_a_user_defined_projection_has_its_citation(tmp_path):
    image = ours(write(tmp_path / "a.img", crs="+proj=laea +lat_0=40 +datum=WGS84"))
    with tifffile.TiffFile(as_geotiff(image, tmp_path)) as tiff:
        assert tiff.geotiff_metadata["PCSCitationGeoKey"]


@pytest.mark.parametrize("meridian", [21, 16.5])
def test_an_edited_system_beats_its_old_code(tmp_path, meridian):
    text = srs("EPSG:32633").replace("meridian&quot;,15", f"meridian&quot;,{meridian}")
    with rasterio.open(as_geotiff(ours(with_sidecar(tmp_path, text + GRID)), tmp_path)) as shown:
        assert transform(shown.crs, "EPSG:4326", [500_000], [0])[0] == pytest.approx([meridian])


def test_a_forbidden_sidecar_is_not_taken_for_none(public_path, monkeypatch):
    with_sidecar(public_path, GRID).chmod(0o644)
    (public_path / "a.img.aux.xml").chmod(0o600)
    real_open = os.open

    def refusing(path, *more, **named):
        if str(path).endswith(".aux.xml"):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(path, *more, **named)

    monkeypatch.setattr(os, "open", refusing)
    with presented(public_path) as tree:
        with pytest.raises(rpffs.SourceError, match=r"a\.img\.aux\.xml: Permission denied"):
            tree.read("a_img.tif")
        assert tree.read("a.img") == (public_path / "a.img").read_bytes()
