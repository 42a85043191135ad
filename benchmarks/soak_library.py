"""The library that the soak reads, and the exports that say what its bytes must be."""

import os
import random
import shutil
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
    shifted,
    toc_xml,
)
from rpffs.sample.volume import write_files
from tests.mounting import RPFFS, environment
from tests.presented import presented

FRAMES = 24_000  # So many that it counts as large.
MEDIA = ("folder", "iso", "zip")
CHART_ATLAS = "atlas/charts.tif"

_ROW = 8
_CHART = Cell("CADRG", "ON", 1_000_000, "1", 10, 36)
_IMAGERY = Cell("CIB", "I2", 5, "2", 52, 688)
_COARSE_IMAGERY = Cell("CIB", "I1", 10, "2", 27, 344)
_SMALL_ECRG = replace(volumes.ECRG_CORNER, dpi=64).moved(rows=4)
_ATLAS_SLICES, _ATLAS_SLICE_BYTES = 600, 100_000


class Changes:
    """Four states in a ring, each one step from the last: a frame is replaced, its neighbour gets
    a new edition, the first is put back, and the new edition is taken away."""

    STATES = 4

    def __init__(self, source: Path, spares: Path) -> None:
        cell, neighbour = _COARSE_IMAGERY, _COARSE_IMAGERY.moved(columns=1)
        first, second = (rpf_frame(FrameSpec(at)).data for at in (cell, neighbour))
        newer = rpf_frame(FrameSpec(neighbour, edition=2)).data
        pictures = {"first": first, "other": shifted(first, 1, 2), "newer": shifted(newer, 2, 1)}
        write_files(spares, pictures)
        write_files(source / "updates", {neighbour.name(): second})
        self._spares = spares
        self._replaced = source / "updates" / cell.name()
        self._added = source / "updates" / neighbour.name(2)
        self._put("first", self._replaced)
        self.steps = 0

    def step(self) -> None:
        match self.steps % self.STATES:
            case 0:
                self._put("other", self._replaced)
            case 1:
                self._put("newer", self._added)
            case 2:
                self._put("first", self._replaced)
            case _:
                self._added.unlink()
        self.steps += 1

    def _put(self, spare: str, path: Path) -> None:
        """By a link, so that no inode number is reused: the share knows a file by nothing else."""
        os.link(self._spares / spare, self._spares / "next")
        os.replace(self._spares / "next", path)


def back_up(source: Path) -> None:
    """As `cp -al` does, in place of the last backup. Every file gets another change time."""
    backup = source.with_name("backup")
    shutil.rmtree(backup, ignore_errors=True)
    shutil.copytree(source, backup, copy_function=os.link)


class Shelf(NamedTuple):
    """Paths are relative to the mount, and to the exports."""

    source: Path
    exported: Path
    frames: list[str]
    mosaics: list[str]
    filler: list[str]
    atlas_slices: list[tuple[int, int]]
    """The parts of CHART_ATLAS that are exported. The whole is far too large."""
    changes: Changes
    states: list[Path]
    """An export of the imagery in each state of `changes`."""
    changing: list[str]


def build(folder: Path) -> Shelf:
    source, exported = folder / "library", folder / "export"
    source.mkdir()
    for row, medium in enumerate(MEDIA):
        _store(_disc(row), medium, source / medium)
    # Exported before the rest is there, which has series, and so mosaics, of its own.
    rasters = _export(source, exported)
    mosaics = [path for path in rasters if path.startswith("mosaics/")]
    frames = [path for path in rasters if path not in mosaics]
    changes = Changes(source, folder / "spares")
    states = [folder / f"state-{number}" for number in range(changes.STATES)]
    imagery = []
    for state in states:
        imagery.append(_export(source, state, "--atlas", "-o", "series=I1:I2"))
        changes.step()
    changing = sorted(set(imagery[0]) - set(rasters))
    cells = volumes.block(volumes.CADRG_CORNER, FRAMES - len(frames) - 2)
    filler = volumes.cadrg_volume(source / "filler", cells, whole=0).shown(Path("filler"))
    filler, slices = list(map(str, filler)), _export_slices(source, exported / CHART_ATLAS)
    return Shelf(source, exported, frames, mosaics, filler, slices, changes, states, changing)


def _export(source: Path, target: Path, *flags: str) -> list[str]:
    command = [*RPFFS, "export", "--mosaics", "-o", "disk_cache_size=0", *flags, source, target]
    subprocess.run(command, env=environment(), stdout=subprocess.DEVNULL, check=True)
    return sorted(str(path.relative_to(target)) for path in target.rglob("*.tif"))


def _export_slices(source: Path, target: Path) -> list[tuple[int, int]]:
    """Into a sparse file. The coarsest levels, which need thousands of frames, are left out."""
    target.parent.mkdir()
    with presented(source, options="disk_cache_size=0") as tree, target.open("wb") as file:
        view, chance = tree.node(CHART_ATLAS).open(), random.Random(0)
        file.truncate(view.size)
        offsets = [0, *(chance.randrange(view.size * 99 // 100) for _ in range(_ATLAS_SLICES))]
        for offset in offsets:
            os.pwrite(file.fileno(), view.read(offset, _ATLAS_SLICE_BYTES), offset)
    return [(offset, _ATLAS_SLICE_BYTES) for offset in offsets]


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
