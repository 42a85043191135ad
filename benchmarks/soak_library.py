"""The library that the soak reads, and the export that says what its bytes must be."""

import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from benchmarks import volumes
from rpffs.sample import (
    Cell,
    EcrgSpec,
    FrameSpec,
    ecrg_files,
    ecrg_frame,
    iso_image,
    relocate,
    rpf_files,
    rpf_frame,
    toc_xml,
)
from rpffs.sample.volume import write_files
from tests.mounting import RPFFS, environment

FRAMES = 10_000
MEDIA = ("folder", "iso", "zip")

_ROW = 8
_CHART = Cell("CADRG", "ON", 1_000_000, "1", 10, 36)
_IMAGERY = Cell("CIB", "I1", 10, "2", 26, 344)
_SMALL_ECRG = replace(volumes.ECRG_CORNER, dpi=64).moved(rows=4)


class Shelf(NamedTuple):
    """Paths are relative to the mount, and to `exported`."""

    source: Path
    exported: Path
    frames: list[str]
    mosaics: list[str]
    filler: list[str]


def build(folder: Path) -> Shelf:
    source, exported = folder / "library", folder / "export"
    source.mkdir()
    for row, medium in enumerate(MEDIA):
        _store(_disc(row), medium, source / medium)
    # Exported before the filler is there, which has a series, and so mosaics, of its own.
    command = [*RPFFS, "export", "--mosaics", "-o", "disk_cache_size=0", source, exported]
    subprocess.run(command, env=environment(), stdout=subprocess.DEVNULL, check=True)
    rasters = sorted(str(path.relative_to(exported)) for path in exported.rglob("*.tif"))
    mosaics = [path for path in rasters if path.startswith("mosaics/")]
    frames = [path for path in rasters if path not in mosaics]
    cells = volumes.block(volumes.CADRG_CORNER, FRAMES - len(frames))
    filler = volumes.cadrg_volume(source / "filler", cells, whole=0).shown(Path("filler"))
    return Shelf(source, exported, frames, mosaics, list(map(str, filler)))


def _disc(row: int) -> dict[str, bytes]:
    """Each medium holds one row of every mosaic."""
    charts = [rpf_frame(FrameSpec(cell)) for at in (_CHART, _IMAGERY) for cell in _row(at, row)]
    small = [
        ecrg_frame(EcrgSpec(cell, seed=row * _ROW + number))
        for number, cell in enumerate(_row(_SMALL_ECRG, row))
    ]
    large = [EcrgSpec(cell) for cell in _row(volumes.ECRG_CORNER, row)[:2]]
    pictures = volumes.ecrg_bytes()
    files = {f"CHARTS/{path}": data for path, data in rpf_files(charts).items()}
    files |= {f"SMALL/{path}": data for path, data in ecrg_files(small).items()}
    for number, spec in enumerate(large, row):
        files[f"LARGE/EPF/{spec.path}"] = relocate(pictures[number % len(pictures)], spec.cell)
    return files | {"LARGE/EPF/TOC.xml": toc_xml(large)}


def _row(corner: Cell, row: int) -> list[Cell]:
    return [corner.moved(rows=row, columns=column) for column in range(_ROW)]


def _store(files: dict[str, bytes], medium: str, stem: Path) -> None:
    if medium == "folder":
        write_files(stem, files)
    elif medium == "iso":
        stem.with_suffix(".iso").write_bytes(iso_image(files))
    else:
        with zipfile.ZipFile(stem.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
            for path, data in files.items():
                archive.writestr(path, data)
