"""Programs that share no code with rpffs read its views through a real mount."""

import json
import logging
import os
import re
import shutil
import struct
import subprocess
import warnings
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import rasterio
import rasterio.warp
import tifffile
from PIL import Image

from tests import needs
from tests.mounting import TIMEOUT, mounted
from tests.readers import volumes

MOSAICS = {
    "chart": "mosaics/CADRG_ON_1M.tif",
    "imagery": "mosaics/CIB_I1_10M_ZA.tif",
    "north": "mosaics/CADRG_GN_5M_Z9.tif",
    "ecrg": "mosaics/ECRG_TP_500K.tif",
}
# Each view with every kind of pixel that it changes. A mosaic of one frame lies where that does.
CASES = {
    "worldfiles": (["chart", "imagery", "ecrg", "north", "south"], ["chart", "north", "ecrg"]),
    "layout=strips,worldfiles": (["chart", "imagery", "ecrg"], ["imagery"]),
    "layout=strips,color=rgb,case=lower,worldfiles": (["chart", "south"], ["chart"]),
    "color=rgba,worldfiles": (["chart", "imagery"], ["imagery"]),
}
UNKNOWN_GEOTIFF_TAG = re.compile(r"Unknown field with tag (33550|33922|3473[567]|4211[23]) ")
SHORT, LONG, RATIONAL = 3, 4, 5


class Subject(NamedTuple):
    path: Path
    options: str
    pixels: np.ndarray
    tolerance: int
    original: rasterio.DatasetReader

    def check(self, pixels):
        pixels = np.atleast_3d(pixels)
        assert pixels.shape == self.pixels.shape
        assert np.array_equal(pixels, self.pixels) or (
            np.abs(pixels.astype(np.int16) - self.pixels).max() <= self.tolerance
        )


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return volumes.write_library(tmp_path_factory.mktemp("library"))


@pytest.fixture(scope="module")
def mounts(library):
    with ExitStack() as stack:
        yield cache(
            lambda options: stack.enter_context(
                mounted(library, options=options + ",disk_cache_size=0")
            )
        )


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((options, kind, is_mosaic), id=f"{options}-{kind}{'-mosaic' * is_mosaic}")
        for options, groups in CASES.items()
        for is_mosaic, kinds in zip((False, True), groups, strict=True)
        for kind in kinds
    ],
)
def subject(request, library, mounts):
    options, kind, is_mosaic = request.param
    path = mounts(options).path / (MOSAICS[kind] if is_mosaic else volumes.shown_path(kind))
    with rasterio.open(library / volumes.stored_path(kind)) as original:
        pixels = expected_pixels(original, kind, options, is_mosaic)
        yield Subject(path, options, pixels, int(kind == "ecrg"), original)


def expected_pixels(original, kind, options, is_mosaic):
    """From GDAL's own decoding of the frame."""
    stored = np.moveaxis(original.read(), 0, -1)
    color = re.search(r"color=(\w+)", options)
    if kind == "ecrg" and is_mosaic:
        return np.dstack([stored, np.full(stored.shape[:2], 255, np.uint8)])
    if kind == "ecrg" or (kind != "imagery" and not color and not is_mosaic):
        return stored
    table = np.zeros((256, 4), np.uint8)
    for index, entry in original.colormap(1).items():
        table[index] = entry if index != original.nodata else 0
    if color:
        bands = list(range(len(color[1])))
    else:
        bands = [0, 1, 2, 3] if kind != "imagery" else [0, 3] if is_mosaic else [0]
    return table[:, bands][stored[..., 0]]


def run(tool, *arguments):
    result = subprocess.run(
        [needs.tool(tool), *map(str, arguments)], capture_output=True, text=True, timeout=TIMEOUT
    )
    assert result.returncode == 0, result.stderr
    assert [
        line for line in result.stderr.splitlines() if not UNKNOWN_GEOTIFF_TAG.search(line)
    ] == []
    return result.stdout


@pytest.fixture(autouse=True)
def no_warnings(caplog):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield
    records = caplog.get_records("call")
    assert [record.getMessage() for record in records if record.levelno >= logging.WARNING] == []


def assert_same_place(crs, transform, original):
    """To a fiftieth of a pixel, which is how finely a frame states its corners."""
    width, height = original.width, original.height
    for corner in (0, 0), (width, 0), (width, height):
        x, y = transform @ corner
        (x,), (y,) = rasterio.warp.transform(crs, original.crs, [x], [y])
        assert ~original.transform @ (x, y) == pytest.approx(corner, abs=0.02)


def test_libtiff_reads_every_block_and_copies_the_pixels(subject, tmp_path):
    assert f"Image Width: {subject.original.width} " in run("tiffinfo", "-D", subject.path)
    run("tiffcp", "-s", subject.path, tmp_path / "copy.tif")
    subject.check(tifffile.imread(tmp_path / "copy.tif", key=0))
    os.unlink(tmp_path / "copy.tif")


def test_libgeotiff_finds_the_corners(subject):
    listing, original = run("listgeo", "-d", subject.path), subject.original
    assert "Unknown-" not in listing
    for name, corner in ("Upper Left", (0, 0)), ("Lower Right", original.shape[::-1]):
        pairs = re.findall(r"\(\s*(-?[\d.]+),\s*(-?[\d.]+)\)", re.search(f"{name}.*", listing)[0])
        native = tuple(map(float, pairs[0]))
        assert ~original.transform @ native == pytest.approx(corner, abs=0.02)
        if original.crs.is_projected:
            sphere = "+proj=longlat +R=6378137"
            (x,), (y,) = rasterio.warp.transform(original.crs, sphere, *zip(native, strict=True))
            assert tuple(map(float, pairs[1])) == pytest.approx((x, y), abs=1e-6)


def test_pillow_and_tifffile_read_the_pixels_and_palette(subject):
    subject.check(tifffile.imread(subject.path, key=0))
    with Image.open(subject.path) as picture:
        subject.check(np.asarray(picture))
        if picture.mode == "P":
            colors = subject.original.colormap(1)
            assert picture.getpalette()[:648] == [v for n in range(216) for v in colors[n][:3]]


def test_both_gdals_read_the_pixels_and_position(subject):
    with rasterio.open(subject.path, GEOREF_SOURCES="INTERNAL") as dataset:
        subject.check(np.moveaxis(dataset.read(), 0, -1))
        assert_same_place(dataset.crs, dataset.transform, subject.original)
        checksums = [dataset.checksum(band) for band in dataset.indexes]
    info = json.loads(
        run("gdalinfo", "-json", "-checksum", "-oo", "GEOREF_SOURCES=INTERNAL", subject.path)
    )
    assert [band["checksum"] for band in info["bands"]] == checksums
    assert_same_place(
        rasterio.CRS.from_wkt(info["coordinateSystem"]["wkt"]),
        rasterio.Affine.from_gdal(*info["geoTransform"]),
        subject.original,
    )


def test_the_world_file_and_prj_alone_give_the_same_position(subject, tmp_path):
    # GDAL reads a .prj beside an ESRI .bil, and never one beside a TIFF.
    (tmp_path / "bare.bil").write_bytes(b"\0" * 4)
    (tmp_path / "bare.hdr").write_text("NROWS 2\nNCOLS 2\nNBANDS 1\nNBITS 8\n")
    shutil.copyfile(subject.path.with_suffix(".tfw"), tmp_path / "bare.blw")
    shutil.copyfile(subject.path.with_suffix(".prj"), tmp_path / "bare.prj")
    with rasterio.open(tmp_path / "bare.bil") as bare, rasterio.open(subject.path) as keyed:
        assert bare.transform[:6] == pytest.approx(keyed.transform[:6], rel=1e-12)
        assert_same_place(bare.crs, bare.transform, keyed)


def first_directory(data):
    """Tag: (type, values), checking section 2 of TIFF 6.0 on the way."""
    order, magic, start = struct.unpack_from("<2sHI", data)
    assert (order, magic, start % 2) == (b"II", 42, 0)
    fields = {}
    for number in range(struct.unpack_from("<H", data, start)[0]):
        at = start + 2 + 12 * number
        tag, kind, count, offset = struct.unpack_from("<HHII", data, at)
        assert tag > max(fields, default=0)
        form = f"<{count * (2 if kind == RATIONAL else 1)}" + {2: "s", 3: "H", 12: "d"}.get(
            kind, "I"
        )
        at = at + 8 if struct.calcsize(form) <= 4 else offset
        assert at % 2 == 0
        fields[tag] = kind, struct.unpack_from(form, data, at)
        if kind == 2:
            assert re.fullmatch(rb"[ -~]+\0", fields[tag][1][0])
    return fields


@pytest.mark.parametrize(
    "options, kind, photometric, samples",
    [
        ("layout=strips,worldfiles", "chart", 3, 1),
        ("layout=strips,worldfiles", "imagery", 1, 1),
        ("layout=strips,worldfiles", "ecrg", 2, 3),
        ("layout=strips,color=rgb,case=lower,worldfiles", "south", 2, 3),
        ("layout=strips,color=rgb,case=lower,worldfiles", "mosaic", 2, 3),
    ],
)
def test_strips_are_baseline_tiff(mounts, options, kind, photometric, samples):
    path = MOSAICS["chart"] if kind == "mosaic" else volumes.shown_path(kind)
    data = (mounts(options).path / path).read_bytes()
    fields = first_directory(data)
    required = dict.fromkeys((256, 257, 273, 278, 279), (SHORT, LONG))
    required |= dict.fromkeys((258, 259, 262, 277, 296), (SHORT,))
    required |= dict.fromkeys((282, 283), (RATIONAL,))
    required |= {320: (SHORT,)} if photometric == 3 else {}
    assert [tag for tag, kinds in required.items() if fields[tag][0] not in kinds] == []
    values = {tag: field[1] for tag, field in fields.items()}
    assert {tag for tag in values if tag < 32768} <= {*required, 254, 270, 284}
    assert (values[259], values[262], values[277]) == ((1,), (photometric,), (samples,))
    assert values[258] == (8,) * samples and values.get(284, (1,)) == (1,)
    assert values[296][0] in (1, 2, 3) and min(values[282] + values[283]) > 0
    assert len(values.get(320, ())) == (768 if photometric == 3 else 0)
    (width,), (height,), (rows,) = values[256], values[257], values[278]
    strips = [min(rows, height - top) * width * samples for top in range(0, height, rows)]
    assert list(values[279]) == strips
    assert max(map(sum, zip(values[273], strips, strict=True))) <= len(data)


def test_lower_case_reaches_sidecars_and_mosaics(mounts):
    root = mounts("layout=strips,color=rgb,case=lower,worldfiles").path
    stem = Path(volumes.shown_path("chart").lower()).stem
    names = os.listdir(root / "cadrg/rpf/on/z1")
    assert sorted(names) == [f"{stem}.prj", f"{stem}.tfw", f"{stem}.tif"]
    assert {"cadrg_on_1m.tif", "cadrg_on_1m.tfw"} <= set(os.listdir(root / "mosaics"))
