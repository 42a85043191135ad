"""The volumes of `rpffs demo`: invented islands where the real world has open sea."""

from pathlib import Path

from rpffs.errors import UsageError
from rpffs.runtime.parallel import parallel_map
from rpffs.sample import terrain
from rpffs.sample.chart import Land, Sheet, chart, imagery
from rpffs.sample.ecrg import EcrgSpec, ecrg_frame
from rpffs.sample.frame import rpf_frame
from rpffs.sample.grid import Cell
from rpffs.sample.iso import iso_image
from rpffs.sample.jpeg2000 import encode
from rpffs.sample.pixels import quantised
from rpffs.sample.spec import FrameSpec
from rpffs.sample.volume import ecrg_files, rpf_files, write_files

CHART = Sheet(Cell.at("CADRG", "ON", 1_000_000, 28, -42), across=2, down=2)
POLE = Sheet(Cell.at("CADRG", "GN", 5_000_000, 90, 0), across=1, down=1)
DETAIL = Sheet(Cell.at("ECRG", "JA", 250_000, 26.6, -40.6), across=2, down=1)
HARBOUR = Sheet(Cell.at("CADRG", "TL", 50_000, 26.65, -40.45), across=2, down=1)
IMAGERY = Sheet(Cell.at("CIB", "I1", 10, 26.7, -40.45), across=2, down=1)

_ABSENT = {CHART.origin.moved(rows=-1, columns=1): (29, 34, 35)}
_TOWNS = (
    "Cape Inode", "Port Raster", "Tileford", "Codebook Bay", "Mountpoint", "Kernel Cove",
    "Wavelet", "Palette Springs", "Subframe", "Datum Head",
)  # fmt: skip
_VILLAGES = (
    "Little Endian", "Nibble", "Header Point", "Offset", "Upper Bound", "Stride", "Checksum",
    "Old Cache", "Bitmap", "Lookup Hill", "Overview", "Padding",
)  # fmt: skip
_FARMS = ("Byte Farm", "Pixel Mill", "Alpha Quay", "Block House", "Band Wood", "Scanline", "Fuse")


def write_demo(folder: Path) -> list[Path]:
    """Write the demo volumes and the disc image, and return their paths."""
    if folder.exists() and not folder.is_dir():
        raise UsageError("this is not a folder; name a new or empty one", file=str(folder))
    files = demo_files()
    try:
        missing = {name: data for name, data in files.items() if _is_missing(folder / name, data)}
        write_files(folder, missing)
    except OSError as error:
        cause = f"cannot write the demo: {error.strerror}; name another folder"
        raise UsageError(cause, file=str(error.filename or folder)) from error
    return [folder / name for name in ("cadrg/RPF", "cib/RPF", "ecrg/EPF", "disc.iso")]


def demo_files() -> dict[str, bytes]:
    land = Land(CHART, terrain.islands(7, (1024, 1024)))
    towns = land.towns(_TOWNS)
    region = land.close_up(DETAIL, 5, contour_feet=250)
    harbour = region.close_up(HARBOUR, 9, contour_feet=100)
    villages = region.towns(_VILLAGES)
    detail = DETAIL.cut(chart(DETAIL, region, towns, villages, step=1 / 4))
    encoded = parallel_map(encode, [picture for _, picture in detail], len(detail))
    polar_land = Land(POLE, terrain.islands(3, (384, 384)) - 500)
    charts = CHART.cut(chart(CHART, land, towns, step=1))
    charts += POLE.cut(chart(POLE, polar_land, (), step=2))
    places = [*villages, *harbour.towns(_FARMS)]
    charts += HARBOUR.cut(chart(HARBOUR, harbour, towns, places, step=1 / 20))
    photograph = imagery(region.close_up(IMAGERY, 9, contour_feet=100), 11, step=1 / 12)
    cadrg, cib = (
        rpf_files([
            rpf_frame(FrameSpec(cell, absent=_ABSENT.get(cell, ())), quantised(picture))
            for cell, picture in pictures
        ])
        for pictures in (charts, IMAGERY.cut(photograph))
    )  # fmt: skip
    specs = [EcrgSpec(cell) for cell, _ in detail]
    ecrg = ecrg_files(list(map(ecrg_frame, specs, encoded)))
    volumes = {"cadrg": cadrg, "cib": cib, "ecrg": ecrg}
    files = {f"{disc}/{name}": data for disc in volumes for name, data in volumes[disc].items()}
    return files | {"disc.iso": iso_image(cadrg)}


def _is_missing(path: Path, data: bytes) -> bool:
    if not (path.exists() or path.is_symlink()):
        return True
    if path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data:
        return False
    cause = "exists and differs from the demo's file; remove it, or name another folder"
    raise UsageError(cause, file=str(path))
