"""What QGIS and MapServer draw through a mount is what the frames hold, in the right place."""

import pytest

from rpffs.sample import Cell, FrameSpec, write_rpf_volume
from tests.desktop import library
from tests.desktop.library import PLACES, POLAR_SCALES, POLES, SCALES
from tests.desktop.programs import wms_map
from tests.mounting import mounted


def stored(volume, cell):
    return volume / FrameSpec(cell).path


@pytest.mark.parametrize("series", SCALES)
@pytest.mark.parametrize("system", ["EPSG:4326", "EPSG:3857", "UTM"])
@pytest.mark.parametrize("place", PLACES)
def test_each_zoom_shows_its_series(volume, maps, qgis, tmp_path, place, system, series):
    latitude, longitude, utm = PLACES[place]
    scale = SCALES[series]
    scene = library.scene(utm if system == "UTM" else system, latitude, longitude, scale)
    cell = Cell.at("CADRG", series, scale, latitude, longitude)
    wanted = library.expected(stored(volume, cell), scene)
    for name in ("charts.tif", "library.qlr"):
        qgis.add(maps / "atlas" / name)
        library.assert_shows(qgis.draw(scene), wanted)
    library.assert_shows(wms_map(maps / "atlas/library.map", tmp_path, scene, "charts"), wanted)


@pytest.mark.parametrize("series", POLAR_SCALES)
@pytest.mark.parametrize("pole", POLES)
def test_the_poles(volume, maps, qgis, tmp_path, pole, series):
    latitude, longitude, crs = POLES[pole]
    scale = POLAR_SCALES[series]
    scene = library.scene(crs, latitude, longitude, scale)
    cell = Cell.at("CADRG", series, scale, latitude, longitude)
    wanted = library.expected(stored(volume, cell), scene)
    qgis.add(maps / "atlas/library.qlr")
    qgis.ask("tick", group=f"{pole.title()} polar charts")
    library.assert_shows(qgis.draw(scene), wanted)
    drawn = wms_map(maps / "atlas/library.map", tmp_path, scene, f"{pole}_polar_charts")
    library.assert_shows(drawn, wanted)


def test_imagery_keeps_its_greys(volume, maps, qgis, tmp_path):
    scene = library.scene("EPSG:3857", *library.IMAGERY.point_at(768, 768), 50_000)
    wanted = library.expected(stored(volume, library.IMAGERY), scene)
    for name in ("atlas/imagery.tif", "atlas/library.qlr", "mosaics/CIB_I1_10M.tif"):
        qgis.add(maps / name)
        library.assert_shows(qgis.draw(scene), wanted)
    library.assert_shows(wms_map(maps / "atlas/library.map", tmp_path, scene, "imagery"), wanted)


@pytest.mark.parametrize("system", ["EPSG:4326", "EPSG:3857", "UTM"])
@pytest.mark.parametrize("place", ["west-of-180", "east-of-180"])
def test_a_box_across_180_degrees_in_mapserver(volume, tmp_path, place, system):
    latitude, longitude, utm = PLACES[place]
    scene = library.scene(utm if system == "UTM" else system, latitude, longitude, SCALES["JG"])
    cell = Cell.at("CADRG", "JG", SCALES["JG"], latitude, longitude)
    with mounted(volume.parent, options="bbox=177:-20:-177:-10") as mount:
        drawn = wms_map(mount.path / "atlas/library.map", tmp_path, scene, "charts")
    library.assert_shows(drawn, library.expected(stored(volume, cell), scene))


def test_far_north_the_layer_file_suits_utm(qgis, tmp_path):
    cells = {series: Cell.at("CADRG", series, scale, 70, 20) for series, scale in SCALES.items()}
    volume = write_rpf_volume(tmp_path, [*map(library.chequered, cells.values())])
    with mounted(tmp_path) as mount:
        qgis.add(mount.path / "atlas/library.qlr")
        for series, cell in cells.items():
            scene = library.scene("EPSG:32634", 70, 20, SCALES[series])
            library.assert_shows(qgis.draw(scene), library.expected(stored(volume, cell), scene))
