"""Builds the volumes that the benchmarks read, by moving one frame to many places."""

import json
import math
import os
import shutil
import time
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

from rpffs.sample import (
    Cell,
    EcrgSpec,
    FrameSpec,
    Toc,
    ecrg_frame,
    relocate,
    rpf_frame,
    shifted,
    toc_xml,
)
from tests.library.world import write_world
from tests.needs import SHARED

CADRG_SAMPLE = SHARED / "samples/cadrg/001zc013.on1"
ECRG_SAMPLES = sorted((SHARED / "samples/ecrg").glob("*.lf2"))
IS_REAL = CADRG_SAMPLE.exists() and bool(ECRG_SAMPLES)

CADRG_CORNER = Cell("CADRG", "TL", 50_000, "1", 0, 600)
ECRG_CORNER = Cell("ECRG", "LF", 500_000, "2", 1, 69)
_HEADERS = 8192
_SPARSE_FROM = 10_000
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


def block(corner: Cell, count: int, columns: int = 0) -> list[Cell]:
    """Unless `columns` is given it is about square, as far as the zone's rows allow."""
    columns = columns or max(
        math.isqrt(count - 1) + 1, -(-count // (corner.grid.rows - corner.row))
    )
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


def cadrg_volume(
    root: Path, cells: list[Cell], whole: int | None = None, picture=lambda cell: cadrg_bytes()
) -> Volume:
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
        data = relocate(picture(cell), cell)
        is_sparse = whole is not None and number >= whole
        _write(root / paths[cell.name()], data[:_HEADERS] if is_sparse else data, len(data))
    (root / "RPF/A.TOC").write_bytes(Toc(rectangles, records).to_bytes())
    return Volume(root, "RPF/A.TOC", list(paths.values()))


def varied_volume(root: Path, cells: list[Cell]) -> Volume:
    """No two frames reduce to the same pixels, which would flatter any compression."""
    return cadrg_volume(
        root, cells, picture=lambda cell: shifted(cadrg_bytes(), cell.row, cell.column)
    )


def ecrg_volume(root: Path, cells: list[Cell]) -> Volume:
    specs = [EcrgSpec(cell) for cell in cells]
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
    """Each is built when a benchmark first asks for it, unless an earlier run left it whole."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve() / ("real" if IS_REAL else "synthetic")
        self._built: dict[str, Volume] = {}

    def cadrg(self, count: int, columns: int = 0) -> Volume:
        whole = None if count < _SPARSE_FROM else 1
        return self._get(
            f"cadrg-{count}-{columns}",
            lambda root: cadrg_volume(root, block(CADRG_CORNER, count, columns), whole),
        )

    def varied(self, count: int) -> Volume:
        return self._get(
            f"varied-{count}", lambda root: varied_volume(root, block(CADRG_CORNER, count))
        )

    def ecrg(self, count: int, columns: int = 0) -> Volume:
        return self._get(
            f"ecrg-{count}-{columns}",
            lambda root: ecrg_volume(root, block(ECRG_CORNER, count, columns)),
        )

    def opposite(self) -> Volume:
        return self._get("opposite", lambda root: cadrg_volume(root, opposite_cells()))

    def world(self, fraction: float, marked: bool = False) -> Path:
        def build(root: Path) -> Volume:
            write_world(root, fraction, marked)
            return Volume(root, "", [])

        return self._get(f"world-{fraction}{'-marked' * marked}", build).root

    def _get(self, name, build) -> Volume:
        if name not in self._built:
            root, receipt = self.folder / name, self.folder / f"{name}.json"
            if not receipt.exists():
                shutil.rmtree(root, ignore_errors=True)
                volume = build(root)
                receipt.write_text(json.dumps([str(volume.toc.relative_to(root)), volume.paths]))
                os.sync()  # Or the kernel would write them out during a measurement.
                time.sleep(2)  # A folder that has just changed is listed again at every look.
            self._built[name] = Volume(root, *json.loads(receipt.read_text()))
        return self._built[name]
