"""`-o tiles`."""

import errno
import io
import os
import zlib

import numpy as np
import pytest
import rasterio
from PIL import Image
from rasterio import warp
from rasterio.transform import from_bounds

import rpffs
from rpffs.errors import FormatError, SourceChangedError
from rpffs.sample import Cell, FrameSpec, Marking, rpf_frame, write_rpf_volume
from tests.atlas.flat import COLOURS, HOME, SCALES, cell, flat
from tests.desktop.library import chequered
from tests.mounting import mounted
from tests.parts.web import address_of, colour_at, decoded, metres_of, path_of
from tests.presented import presented

SERIES = {(*colour, 255): series for series, colour in COLOURS.items()}


def warped(frames, path, nudge=(0, 0)):
    """GDAL's picture of that tile, moved by some pixels."""
    grid = from_bounds(*metres_of(*address_of(path)), 256, 256) * rasterio.Affine.translation(
        *nudge
    )
    picture = np.zeros((4, 1024, 1024), np.uint8)
    for source, facts in frames:
        warp.reproject(
            source, picture, **facts, dst_crs="EPSG:3857", init_dest_nodata=False,
            dst_transform=grid * rasterio.Affine.scale(0.25), tolerance=0,
        )  # fmt: skip
    return picture.reshape(4, 256, 4, 256, 4).mean(axis=(2, 4)).transpose(1, 2, 0)


def as_gdal_reads(path):
    with rasterio.open(path) as frame:
        table = np.array([*frame.colormap(1).values()], np.uint8)
        pixels = table[frame.read(1)].transpose(2, 0, 1).copy()
        return pixels, {"src_crs": frame.crs, "src_transform": frame.transform}


@pytest.mark.parametrize(
    ("place", "zoom"),
    [
        ((1.0, 10), 10),
        ((70, 20), 8),
        ((70, 20), 11),
        ((-45, -70), 7),
        ((-17, -179.9), 9),
        ((78, 15), 6),
    ],
)
def test_gdals_warp_agrees_to_half_a_pixel(tmp_path, place, zoom):
    home = cell("ON", place)
    volume = write_rpf_volume(tmp_path, [chequered(home)])
    frames, path = [as_gdal_reads(volume / FrameSpec(home).path)], path_of(*place, zoom)
    with presented(tmp_path, options="tiles") as tree:
        ours = decoded(tree.read(path))
    there = warped(frames, path)
    is_inside = (there[..., 3] == 255) & (ours[..., 3] == 255)
    assert is_inside.sum() > 0.95 * (ours[..., 3] == 255).sum() > 1000

    def error(theirs):
        return abs(theirs - ours)[is_inside].mean()

    # Were it a quarter of a pixel off, the picture from half a pixel away would fit as well.
    nudges = ((0.5, 0), (-0.5, 0), (0, 0.5), (0, -0.5))
    assert error(there) < min(error(warped(frames, path, nudge)) for nudge in nudges)
    assert error(there) < 4


@pytest.mark.parametrize(
    ("place", "zooms"),
    [((1.0, 10), {14: "TL", 13: "JG", 11: "JG", 10: "ON", 3: "ON"}),
     ((70, 20), {12: "TL", 11: "JG", 10: "JG", 9: "ON", 2: "ON"})],
)  # fmt: skip
def test_the_scale_on_the_ground_picks_the_series(tmp_path, place, zooms):
    place = cell("TL", place).point_at(768, 768)
    write_rpf_volume(tmp_path, [flat(series, place) for series in SCALES])
    with presented(tmp_path, options="tiles") as tree:
        assert {zoom: SERIES[colour_at(tree, place, zoom)] for zoom in zooms} == zooms


def test_listings_and_lookups_agree_and_every_tile_has_ground(tmp_path):
    places = [(-17, 179.9), (-17, -179.9), (0.1, 0.1), (79.9, 30)]
    frames = [
        rpf_frame(FrameSpec(Cell.at("CADRG", "GN", 5_000_000, *at), absent=range(9)))
        for at in places
    ]
    write_rpf_volume(tmp_path, frames)
    with presented(tmp_path, options="tiles") as tree:
        top = tree.node("tiles/charts")
        assert sorted(map(int, tree.names("tiles/charts"))) == [*range(9)]
        assert tree.json("tiles/charts.json")["maxzoom"] == 8
        for zoom in range(6):
            listed = {address_of(n.path) for n in top.child(str(zoom)).walk(None) if "." in n.name}
            every = [(zoom, x, y) for x in range(2**zoom + 1) for y in range(2**zoom + 1)]
            assert listed == {at for at in every if top.descend("{}/{}/{}.png".format(*at))}
            assert {x for _, x, _ in listed} == {x for x in range(33) if top.descend(f"{zoom}/{x}")}
            for address in listed:
                assert decoded(tree.read("tiles/charts/{}/{}/{}.png".format(*address)))[
                    ..., 3
                ].any()
        assert 4 < len(listed) < 40
        for odd in (
            "9",
            "00",
            "-1",
            "0.png",
            "0/0/0",
            "0/0/00.png",
            "0/0/0.jpg",
            "9" * 200,
            "\u0660",
        ):
            assert top.descend(odd) is None
        pyramid = top.pyramid()
        assert (
            pyramid.count()
            == len({*pyramid.addresses()})
            == sum("." in n.name for n in top.walk(None))
        )


def test_a_mount_gives_stored_pngs_and_no_tile_without_ground(tmp_path):
    imagery = rpf_frame(FrameSpec(Cell.at("CIB", "I1", 10, *HOME)))
    write_rpf_volume(tmp_path, [flat("ON"), imagery])
    with mounted(tmp_path, options="tiles,mosaics=none") as mount:
        path = mount.path / path_of(*HOME, 9)
        size = path.stat().st_size
        assert mount.status()["cache"]["misses"] < 3
        png = path.read_bytes()
        assert len(png) == size and len(zlib.compress(png)) < size // 50
        Image.open(io.BytesIO(png)).verify()
        grey = decoded((mount.path / path_of(*HOME, 13, "imagery")).read_bytes())
        assert grey[..., 3].any() and (grey[..., 0] == grey[..., 2]).all()
        with pytest.raises(OSError) as refusal:
            os.stat(mount.path / path_of(HOME[0] + 5, HOME[1], 9))
        assert refusal.value.errno == errno.ENOENT


def test_a_box_cuts_them_also_across_180_degrees(tmp_path):
    write_rpf_volume(tmp_path, [flat("ON", (1, 179.9)), flat("ON", (1, -179.9))])
    with presented(tmp_path, options="tiles,bbox=179.5:0.5:-179.5:1.5") as tree:
        assert tree.names("tiles/charts/9") == ["0", "511"]
        for longitude in (179.6, 179.999, -179.999, -179.6):
            assert colour_at(tree, (1, longitude), 9) == (*COLOURS["ON"], 255)
        assert colour_at(tree, (1, 179.4), 9) == colour_at(tree, (1.6, -179.9), 7) == (0, 0, 0, 0)
        assert tree.json("tiles/charts.json")["bounds"][::2] == [-180, 180]


def test_they_carry_their_frames_marking_and_mode(public_path):
    far = (HOME[0], HOME[1] + 20)
    secret = flat("TL", far, marking=Marking("S", release="<b>A&B"))
    write_rpf_volume(public_path / "open", [flat("ON")])
    (write_rpf_volume(public_path / "secret", [secret]) / secret.spec.path).chmod(0o600)
    with mounted(public_path, options="tiles") as mount:

        def facts(path):
            with Image.open(mount.path / path) as tile:
                return tile.info["SECURITY_MARKING"], (mount.path / path).stat().st_mode & 0o777

        assert facts(path_of(*HOME, 8)) == ("UNCLASSIFIED", 0o444)
        assert facts(path_of(*far, 8)) == facts(path_of(*HOME, 0)) == ("SECRET//REL <b>A&B", 0o400)
        described = mount.path / "tiles/charts.json"
        assert '"SECRET//REL &lt;b&gt;A&amp;B"' in described.read_text()
        assert described.stat().st_mode & 0o777 == 0o400


def test_no_pixel_comes_from_a_frame_whose_marking_the_tile_lacks(tmp_path):
    """A coarse pixel of a mosaic may straddle the edge of a tile."""
    home = cell("TL")
    specs = [home.moved(rows=row, columns=column) for row in range(2) for column in range(3)]
    places = [each.point_at(768, 768) for each in specs]
    write_rpf_volume(tmp_path / "open", [flat("ON", HOME, absent=range(35))])
    write_rpf_volume(tmp_path / "secret", [flat("TL", at, marking=Marking("S")) for at in places])
    with presented(tmp_path, options="tiles") as tree:
        seen = set()
        for zoom in range(6, 11):
            for node in tree.node(f"tiles/charts/{zoom}").walk(None):
                if node.name.endswith(".png"):
                    png = tree.read(node.path)
                    seen.add((bool(decoded(png)[..., 0].any()), b"SECRET" in png[:200]))
    assert (True, False) not in seen and seen >= {(True, True), (False, False)}


def test_a_changed_frame_changes_the_tile(tmp_path):
    write_rpf_volume(tmp_path / "old", [flat("ON")])
    with presented(tmp_path, options="tiles") as tree:
        old = tree.node(path_of(*HOME, 11))
        write_rpf_volume(tmp_path / "new", [flat("JG")])
        tree.library.reload()
        with pytest.raises(SourceChangedError):
            old.open()
        assert old.parent.child(old.name).mtime_ns != old.mtime_ns
        assert SERIES[colour_at(tree, HOME, 11)] == "JG"


def test_a_damaged_frame_is_a_reported_hole_or_with_strict_an_error(tmp_path):
    frame = flat("ON")
    os.truncate(write_rpf_volume(tmp_path, [frame]) / frame.spec.path, 2000)
    with presented(tmp_path, options="tiles") as tree:
        assert colour_at(tree, HOME, 9) == (0, 0, 0, 0)
        assert any("a hole" in problem.message for problem in tree.problems())
    with presented(tmp_path, options="tiles,strict") as tree, pytest.raises(FormatError):
        tree.read(path_of(*HOME, 9))


def test_python_refuses_to_list_millions(tmp_path):
    write_rpf_volume(
        tmp_path, [flat("ON"), rpf_frame(FrameSpec(Cell.at("CADRG", "C6", 5000, *HOME)))]
    )
    with rpffs.open(tmp_path, tiles=True) as library:
        assert decoded(library.open(path_of(*HOME, 17)).read())[..., 3].all()
        with pytest.raises(rpffs.UsageError, match="too many to list"):
            library.files()
