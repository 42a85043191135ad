"""Builds the volumes that the benchmarks read, by moving one frame to many places."""

import math
import os
import time
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

from rpffs.sample import Cell, EcrgSpec, FrameSpec, Toc, ecrg_frame, relocate, rpf_frame, toc_xml
from tests.needs import SHARED

CADRG_SAMPLE = SHARED / "samples/cadrg/001zc013.on1"
ECRG_SAMPLES = sorted((SHARED / "samples/ecrg").glob("*.lf2"))
IS_REAL = CADRG_SAMPLE.exists() and bool(ECRG_SAMPLES)

CADRG_CORNER = Cell("CADRG", "TL", 50_000, "1", 0, 600)
ECRG_CORNER = Cell("ECRG", "LF", 500_000, "2", 1, 69)
_HEADERS = 8192
# Each has its own folder, as on a disc. GDAL takes minutes to open one rectangle of 100,000.
_FRAMES_A_RECTANGLE = 1000


@cache
def cadrg_bytes() -> bytes:
    return CADRG_SAMPLE.read_bytes() if IS_REAL else rpf_frame(FrameSpec(CADRG_CORNER)).data


@cache
def ecrg_bytes() -> list[bytes]:
    if IS_REAL:
        return [path.read_bytes() for path in ECRG_SAMPLES]
    return [ecrg_frame(EcrgSpec(ECRG_CORNER)).data]


def block(corner: Cell, count: int) -> list[Cell]:
    """About square, as far as the zone's rows allow."""
    columns = max(math.isqrt(count - 1) + 1, -(-count // (corner.grid.rows - corner.row)))
    return [corner.moved(rows=n // columns, columns=n % columns) for n in range(count)]


class Volume:
    def __init__(self, root: Path, toc: str, paths: list[str]) -> None:
        self.root = root
        self.toc = root / toc
        self.paths = sorted(paths)

    @cached_property
    def originals(self) -> list[Path]:
        return [self.root / path for path in self.paths]

    def shown(self, mount: Path) -> list[Path]:
        return [mount / f"{path.replace('.', '_')}.tif" for path in self.paths]


def cadrg_volume(root: Path, cells: list[Cell], whole: int | None = None) -> Volume:
    """Past the first `whole`, frames are sparse files: true headers, and zeros for pixels."""
    rectangles, records = [], []
    for band, start in enumerate(range(0, len(cells), _FRAMES_A_RECTANGLE)):
        part = Toc.of(FrameSpec(cell) for cell in cells[start : start + _FRAMES_A_RECTANGLE])
        for record in part.records:
            number = record.rectangle + len(rectangles)
            records.append(record._replace(rectangle=number, path=f"./TL{band:03}/"))
        rectangles += part.rectangles
    paths = {record.name: f"RPF/{record.path[2:]}{record.name}" for record in records}
    for number, cell in enumerate(cells):
        data = relocate(cadrg_bytes(), cell)
        is_sparse = whole is not None and number >= whole
        _write(root / paths[cell.name()], data[:_HEADERS] if is_sparse else data, len(data))
    (root / "RPF/A.TOC").write_bytes(Toc(rectangles, records).to_bytes())
    return Volume(root, "RPF/A.TOC", list(paths.values()))


def ecrg_volume(root: Path, count: int) -> Volume:
    specs = [EcrgSpec(cell) for cell in block(ECRG_CORNER, count)]
    for number, spec in enumerate(specs):
        data = relocate(ecrg_bytes()[number % len(ecrg_bytes())], spec.cell)
        _write(root / "EPF" / spec.path, data, len(data))
    (root / "EPF/TOC.xml").write_bytes(toc_xml(specs))
    return Volume(root, "EPF/TOC.xml", [f"EPF/{spec.path}" for spec in specs])


def opposite_cells() -> list[Cell]:
    south = replace(CADRG_CORNER, zone="D", row=10, column=1200)
    return [CADRG_CORNER.moved(rows=300), south]


def _write(path: Path, data: bytes, size: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(data)
        file.truncate(size)


class Volumes:
    """Each is built when a benchmark first asks for it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._built: dict[str, Volume] = {}

    def cadrg(self, count: int) -> Volume:
        whole = None if count <= 1000 else 1
        return self._get(f"cadrg-{count}", cadrg_volume, block(CADRG_CORNER, count), whole)

    def ecrg(self, count: int) -> Volume:
        return self._get(f"ecrg-{count}", ecrg_volume, count)

    def opposite(self) -> Volume:
        return self._get("opposite", cadrg_volume, opposite_cells())

    def _get(self, name, build, *arguments) -> Volume:
        if name not in self._built:
            self._built[name] = build(self.folder / name, *arguments)
            os.sync()  # Or the kernel would write them out during a measurement.
            time.sleep(2)  # A folder that has just changed is listed again at every look.
        return self._built[name]
