"""The public samples through a real mount, judged by GDAL on the originals."""

import hashlib
import logging

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio.windows import Window

from tests import needs
from tests.mounting import mounted

CADRG = {
    "cadrg/001zc013.on1": (53960, -99.252336449, 31.034482759, 0.00146028037, 0.00134698276),
    "cadrg/0000M033.GN3": (38928, 174.375, 51.923076923, 0.010986328125, 0.00676081731),
    "cadrg/bug3337.ntf": (65092, -1669792.362, -556597.454, 724.736268, 724.736268),
    "gdal-polar-volume/RPF/ZONE9/00027010.ON9": (
        34243,
        806106.657,
        345474.282,
        149.945435,
        149.945435,
    ),
    # Its corners contradict its intervals by a pixel; the intervals are the grid's.
    "gdal-bare-toc/RPFTOC01.ON2": (53599, 1.9999416, 36.0001175, 360 / 201728, 90 / 66816),
}
ECRG = {
    "ecrg/00000000hh0013.lf2": (-85.431472081, 34.203454894),
    "ecrg/00000000hj0013.lf2": (-84.060913706, 34.203454894),
    "ecrg/000000009s0013.lf2": (-85.431472081, 33.166986564),
    "ecrg/000000009t0013.lf2": (-84.060913706, 33.166986564),
}
ECRG_PIXEL = (0.00059486041, 0.00044985605)


@pytest.fixture(scope="module")
def mount():
    with mounted(needs.sample(""), options="disk_cache_size=0") as running:
        yield running


@pytest.fixture(autouse=True)
def no_reader_warns(caplog, recwarn):
    yield
    assert [r.message for r in caplog.get_records("call") if r.levelno >= logging.WARNING] == []
    assert [w for w in recwarn if not issubclass(w.category, PendingDeprecationWarning)] == []


def tiff_of(mount, sample):
    folder, _, name = sample.rpartition("/")
    return mount.path / folder / f"{name.upper().replace('.', '_')}.tif"


def assert_position(dataset, left, top, width, height):
    for corner in (0, dataset.width):
        x, y = ~dataset.transform * (left + corner * width, top - corner * height)
        assert (x, y) == pytest.approx((corner, corner), abs=0.01)


@pytest.mark.parametrize("sample", CADRG)
def test_cadrg_matches_exactly(mount, sample):
    checksum, *position = CADRG[sample]
    with (
        rasterio.open(tiff_of(mount, sample)) as ours,
        rasterio.open(needs.sample(sample)) as theirs,
    ):
        assert ours.checksum(1) == checksum
        assert np.array_equal(ours.read(), theirs.read())
        assert all(ours.colormap(1)[i] == theirs.colormap(1)[i] for i in range(217))
        assert ours.nodata == 216
        assert ours.crs.to_dict() == theirs.crs.to_dict()
        assert_position(ours, *position)
        assert np.array_equal(tifffile.imread(tiff_of(mount, sample)), theirs.read(1))


@pytest.mark.parametrize("sample", ECRG)
def test_ecrg_matches_within_one_and_makes_one_picture(mount, sample):
    with (
        rasterio.open(tiff_of(mount, sample)) as ours,
        rasterio.open(needs.sample(sample)) as theirs,
    ):
        pixels = ours.read()
        assert np.abs(pixels.astype(np.int16) - theirs.read()).max() <= 1
        assert_position(ours, *ECRG[sample], *ECRG_PIXEL)
    row, column = divmod(list(ECRG).index(sample), 2)
    with rasterio.open(mount.path / "mosaics/ECRG_LF_500K_Z2.tif") as mosaic:
        assert mosaic.shape == (4608, 4608)
        assert_position(mosaic, *ECRG["ecrg/00000000hh0013.lf2"], *ECRG_PIXEL)
        part = mosaic.read(window=Window(column * 2304, row * 2304, 2304, 2304))
    assert np.array_equal(part[:3], pixels)
    assert part[3].all()


def test_other_nitf_passes_through(mount):
    path = "not-rpf/U_3002A.NTF"
    assert (mount.path / path).read_bytes() == needs.sample(path).read_bytes()


def test_the_list_of_samples_is_true_and_whole():
    folder = needs.sample("")
    lines = (needs.PROJECT / "tests/samples.sha256").read_text().splitlines()
    files = (path for path in folder.glob("*/**/*") if path.is_file())
    assert dict(line.split()[::-1] for line in lines) == {
        str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in files
        if path.parent.name != "licences"
    }
