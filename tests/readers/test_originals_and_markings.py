"""GDAL's own RPF drivers through a mount, awkward markings, and mosaics past 4 GiB."""

import json
import subprocess

import numpy as np
import pytest
import rasterio
import tifffile

from rpffs.sample import Cell, FrameSpec, Marking, ecrg_files, iso_image, rpf_files, rpf_frame
from rpffs.sample.volume import write_files
from tests import needs
from tests.mounting import TIMEOUT, mounted
from tests.readers import volumes

AWKWARD = "A&B <i> \"q\" 'r' &amp; ]]> %s |"


def gdalinfo(*arguments):
    command = [needs.tool("gdalinfo"), "-json", *map(str, arguments)]
    command += ["--config", "USE_OPENJPEG_SINGLE_TILE_OPTIM", "NO"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT)
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    root = tmp_path_factory.mktemp("originals")
    files = rpf_files([volumes.frame("chart")]) | ecrg_files([volumes.frame("ecrg")])
    write_files(root / "plain", files)
    write_files(root / "shelf/mixed", {f"{name.title()};1": data for name, data in files.items()})
    (root / "shelf/disc.iso").write_bytes(iso_image(files))
    with mounted(root / "shelf", options="originals") as mount:
        yield root / "plain", mount.path


def through_toc(toc):
    """The name of the TOC's first picture."""
    with rasterio.open(toc) as dataset:
        return dataset.tags(ns="SUBDATASETS").get("SUBDATASET_1_NAME", str(toc))


@pytest.mark.parametrize("medium", ["disc", "mixed"])
@pytest.mark.parametrize("toc", ["RPF/A.TOC", "EPF/TOC.xml"])
@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_gdal_reads_a_volume_by_its_toc(originals, medium, toc):
    plain, root = originals
    name, window = through_toc(root / medium / toc), ((0, 200), (0, 200))
    with rasterio.open(name) as found, rasterio.open(through_toc(plain / toc)) as wanted:
        pixels = found.read(window=window)
        assert pixels.std() > 1 and np.array_equal(pixels, wanted.read(window=window))
        assert found.transform == wanted.transform
        checksums = [found.checksum(band) for band in found.indexes] if "RPF" in toc else None
    bands = gdalinfo("-checksum", name)["bands"]
    assert all(band["checksum"] > 0 for band in bands)
    assert checksums in (None, [band["checksum"] for band in bands])


def test_awkward_markings_reach_gdal(tmp_path):
    marking = Marking("C", codewords=AWKWARD, control="caf\xe9\x1b[0m")
    frame = rpf_frame(FrameSpec(volumes.CHART, marking=marking))
    (tmp_path / frame.spec.name).write_bytes(frame.data)
    with mounted(tmp_path) as mount:
        for path in next(mount.path.glob("*.tif")), mount.path / "mosaics/CADRG_ON_1M.tif":
            with rasterio.open(path) as dataset:
                for tags in dataset.tags(), gdalinfo(path)["metadata"][""]:
                    assert tags["SECURITY_CODEWORDS"] == AWKWARD
                    assert tags["SECURITY_CONTROL"] == r"caf\xe9\x1b[0m"
                    assert tags["SECURITY_MARKING"].startswith(f"CONFIDENTIAL//{AWKWARD}//")
                    assert tags["TIFFTAG_IMAGEDESCRIPTION"].startswith(tags["SECURITY_MARKING"])


def test_a_mosaic_too_large_for_strips_stays_tiled(tmp_path):
    first = Cell.at("CADRG", "TP", 500_000, 1, 10)
    frames = [rpf_frame(FrameSpec(cell)) for cell in (first, first.moved(rows=19, columns=30))]
    write_files(tmp_path, rpf_files(frames))
    with mounted(tmp_path, options="layout=strips") as mount:
        path = mount.path / "mosaics/CADRG_TP_500K.tif"
        with tifffile.TiffFile(path) as tiff:
            assert tiff.pages[0].is_tiled and tiff.pages[0].nbytes > 1 << 32
        with rasterio.open(path) as dataset:
            assert dataset.read(4, window=((1535, 1537), (46080, 46081))).ravel().tolist() == [
                255,
                0,
            ]
