"""`rpffs export` of sheets, tiles and MBTiles, and of Cloud Optimized GeoTIFFs."""

import contextlib
import json
import os
import re
import resource
import sqlite3
import subprocess

import numpy as np
import pytest
import rasterio
from rasterio import warp

from rpffs.sample import Cell, FrameSpec, Marking, rpf_frame, write_rpf_volume
from tests import needs
from tests.atlas.flat import COLOURS, HOME, flat
from tests.mounting import RPFFS, TIMEOUT, environment, run_rpffs
from tests.parts.web import address_of, decoded
from tests.presented import presented

_VALIDATOR = "osgeo_utils.samples.validate_cloud_optimized_geotiff"


@pytest.fixture(scope="module")
def disc(tmp_path_factory):
    root = tmp_path_factory.mktemp("disc")
    write_rpf_volume(root, [flat("ON"), flat("JG", marking=Marking("R"))])
    return root


def exported(*arguments):
    result = run_rpffs("export", *arguments)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def rows_of(path, query):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


def test_tiles_equal_the_mounts_and_an_export_resumes(disc, tmp_path):
    arguments = (disc, tmp_path, "--tiles", "--max-zoom", 8)
    assert "needs about" in exported(*arguments)
    paths = [str(path.relative_to(tmp_path)) for path in tmp_path.glob("tiles/charts/*/*/*")]
    with presented(disc, options="tiles") as tree:
        zooms = (tree.node(f"tiles/charts/{zoom}") for zoom in range(9))
        assert {*paths} == {n.path for each in zooms for n in each.walk(None) if "." in n.name}
        for path in paths:
            assert (tmp_path / path).read_bytes() == tree.read(path)
            assert (tmp_path / path).stat().st_mtime_ns == tree.node(path).mtime_ns
    assert sorted(os.listdir(tmp_path / "tiles")) == ["charts", "charts.json"]
    assert json.loads((tmp_path / "tiles/charts.json").read_text())["maxzoom"] == 8
    (tmp_path / paths[0]).unlink()
    assert "Wrote 1 file" in exported(*arguments)
    exported(*arguments[:-1], 9)
    assert json.loads((tmp_path / "tiles/charts.json").read_text())["maxzoom"] == 9


def test_compressed_tiles_and_mbtiles_hold_the_same_pixels(disc, tmp_path):
    file = tmp_path / "trip.mbtiles"
    exported(disc, tmp_path, "--tiles", "--compress", "--mbtiles", file, "--max-zoom", 11)
    stored = {(z, x, 2**z - 1 - y): png for z, x, y, png in rows_of(file, "SELECT * FROM tiles")}
    written = {address_of(path): path.read_bytes() for path in tmp_path.glob("tiles/*/*/*/*")}
    assert stored == written and max(map(len, stored.values())) < 10_000
    with presented(disc, options="tiles") as tree:
        for address in sorted(stored)[::9]:
            shown = tree.read("tiles/charts/{}/{}/{}.png".format(*address))
            assert np.array_equal(decoded(stored[address]), decoded(shown))
    with rasterio.open(file) as tiles:
        assert tiles.tags()["attribution"] == tiles.tags()["SECURITY_MARKING"] == "RESTRICTED"
        (x,), (y,) = warp.transform("EPSG:4326", tiles.crs, [HOME[1]], [HOME[0]])
        assert tuple(next(tiles.sample([(x, y)]))) == (*COLOURS["JG"], 255)


def test_mbtiles_needs_no_folder_and_never_writes_into_a_source(public_path):
    frames = {"a": flat("ON"), "b": flat("ON", (10, 10))}
    for name, frame in frames.items():
        volume = write_rpf_volume(public_path / name, [frame])
    (volume / frame.spec.path).chmod(0o600)
    file = public_path / "trip.mbtiles"
    arguments = (public_path / "a", public_path / "b", "--mbtiles", file, "--max-zoom")
    doubted = run_rpffs("export", *arguments, 3)
    assert doubted.returncode == 2 and "add --only if it is a SOURCE" in doubted.stderr
    arguments = ("--only", "-o", "umask=222", *arguments)
    exported(*arguments, 3)
    assert os.listdir(public_path / "b") == ["RPF"] and file.stat().st_mode & 0o777 == 0o400
    assert rows_of(file, "SELECT count(*) FROM tiles WHERE zoom_level = 3") == [(2,)]
    assert "was there already" in exported(*arguments, 3)
    refused = run_rpffs("export", *arguments, 4)
    assert refused.returncode == 1 and f"{file}: " in refused.stderr and "--force" in refused.stderr
    exported(*arguments, 4, "--force")
    assert rows_of(file, "SELECT max(zoom_level) FROM tiles") == [(4,)]
    inside = run_rpffs("export", volume.parent, "--mbtiles", volume / "x", "--max-zoom", 1)
    assert inside.returncode == 2 and "lies in a source" in inside.stderr


def test_mbtiles_that_cannot_be_written_leaves_nothing(disc, tmp_path):
    result = subprocess.run(
        [*RPFFS, "export", disc, "--mbtiles", tmp_path / "t.mbtiles", "--max-zoom", "11"],
        env=environment(), capture_output=True, text=True, timeout=TIMEOUT,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )  # fmt: skip
    assert result.returncode == 1 and "t.mbtiles: cannot be written" in result.stderr
    assert os.listdir(tmp_path) == []


def test_billions_of_tiles_are_refused_before_any_is_made(tmp_path):
    cells = [Cell.at("CADRG", "GN", 5_000_000, 10, longitude) for longitude in range(0, 160, 20)]
    cells.append(Cell.at("CADRG", "C6", 5000, *HOME))
    write_rpf_volume(tmp_path / "disc", [rpf_frame(FrameSpec(each)) for each in cells])
    result = run_rpffs("export", tmp_path / "disc", tmp_path / "out", "--tiles", "--max-zoom", 18)
    assert result.returncode == 1 and "TiB; make room, compress, lower --max-zoom" in result.stderr
    assert os.listdir(tmp_path / "out") == []


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--tiles"], "need --max-zoom"),
        (["--mbtiles", "t.mbtiles"], "need --max-zoom"),
        (["--max-zoom", "3"], "add --tiles"),
        (["--only"], "--only needs one of"),
        (["--sheets", "-o", "series=ZZ"], "there is no atlas, sheet or tile"),
    ],
)
def test_wrong_flags_are_explained(disc, tmp_path, flags, advice):
    result = run_rpffs("export", disc, "out", *flags, cwd=tmp_path)
    assert result.returncode == 2 and advice in result.stderr and os.listdir(tmp_path) == []


def test_sheets_are_written_with_their_index(tmp_path):
    write_rpf_volume(
        tmp_path / "disc", [rpf_frame(FrameSpec(Cell.at("CIB", "I4", 1, 33.51, 51.01)))]
    )
    said = exported(tmp_path / "disc", tmp_path / "out", "--sheets", "--compress", "--only")
    assert sorted(os.listdir(tmp_path / "out")) == ["catalog", "sheets"]
    taken = sum(path.stat().st_size for path in tmp_path.glob("out/sheets/*/*")) / 2**20
    assert 0.5 < float(re.search(r"about (\S+) MiB", said)[1]) / taken < 2
    features = json.loads((tmp_path / "out/catalog/sheets.geojson").read_text())["features"]
    path = features[0]["properties"]["path"]
    assert len(features) == len([*tmp_path.glob("out/sheets/*/*")])
    with (
        presented(tmp_path / "disc", options="sheets") as tree,
        tree.gdal(path) as shown,
        rasterio.open(tmp_path / "out" / path) as written,
    ):
        assert written.compression and written.bounds == shown.bounds
        assert np.array_equal(written.read(), shown.read())


def test_a_compressed_mosaic_or_atlas_is_cloud_optimized(tmp_path):
    needs.tool("gdalinfo")  # Its package brings the validator.
    write_rpf_volume(tmp_path / "disc", [flat("JG"), flat("JG", (40, -96)), flat("TL")])
    box = "bbox=-98.4:38.5:-98.2:38.7"
    exported(tmp_path / "disc", tmp_path / "out", "--mosaics", "--compress")
    exported(tmp_path / "disc", tmp_path / "cut", "--atlas", "--compress", "-o", box)
    for path in ("out/mosaics/CADRG_JG_250K.tif", "cut/atlas/charts.tif"):
        command = ["/usr/bin/python3", "-m", _VALIDATOR, "--full-check=yes", tmp_path / path]
        result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT)
        assert "is a valid cloud optimized GeoTIFF" in result.stdout, result.stdout + result.stderr
