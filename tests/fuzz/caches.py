"""Puts any bytes in the place of a disk cache's entries, and uses the library that they are of."""

import contextlib
import io
import json
import os
import struct
import tempfile
import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from rpffs.errors import Error
from rpffs.formats import marking
from rpffs.index.entry_files import INDEX_RANK, rank_of, write_entry
from rpffs.index.inventory import Inventory
from rpffs.index.labels import Label, after_label, read_label
from rpffs.index.table_bytes import pack, unpack
from rpffs.mosaic.warming import Warming
from rpffs.options import make_options
from rpffs.sample import Component, Marking, Replacement
from rpffs.sample.volume import write_files
from rpffs.tree.library import Library
from tests.charts import CHART, frame
from tests.fuzz.seeds import POLAR
from tests.fuzz.using import use_source
from tests.presented import presented

_MOSAIC = "mosaics/CADRG_ON_1M.tif"
_FEW = {"absent": range(1, 36)}


class Warmed(NamedTuple):
    """`entries` are whole files by name, and `truth` is what the library shows without them."""

    keeper: tempfile.TemporaryDirectory
    source: Path
    folder: Path
    options: str
    entries: dict[str, bytes]
    truth: bytes


def _pair():
    """So far apart that their mosaic has the levels which are kept on disk."""
    cells = (CHART, CHART.moved(columns=2))
    return {cell.name(1): frame(cell, **_FEW).data for cell in cells}


def _oddities():
    """Between them they fill every field of a record."""
    history = (Replacement(CHART.name(2), CHART.name(1), 2),)
    aside = frame(CHART.moved(rows=1), **_FEW, container="bare")
    askew = struct.pack(">12d", 2.1, 1, 1, 1, 2.1, 2, 1, 2, 1, 1, 1.1 / 1536, 1 / 1536)
    off_grid = aside.patched(aside.addresses[Component.COVERAGE], askew)
    return {
        CHART.name(1): frame(CHART, **_FEW).data,
        CHART.name(2): frame(CHART, **_FEW, edition=2, patch=True, history=history).data,
        POLAR.name(1): frame(POLAR, **_FEW, marking=Marking("C")).data,
        "renamed.on1": off_grid.data,
    }


@cache
def _warmed(files, is_shared):
    keeper = tempfile.TemporaryDirectory(prefix="rpffs-")
    source, home = Path(keeper.name, "maps"), Path(keeper.name, "cache")
    write_files(source, files())
    settings = make_options({"cache_dir": str(home), "cache_marked": "all"})
    into = str(home) if is_shared else None
    with contextlib.closing(Library([str(source)], settings, warms_into=into)) as library:
        Warming(library.index.snapshot(), library.renderer).run()
    folder = home if is_shared else home / "overviews"
    options = f"shared_cache={home},disk_cache_size=0" if is_shared else f"cache_dir={home}"
    entries = {path.name: path.read_bytes() for path in sorted(folder.iterdir())}
    return Warmed(keeper, source, folder, options, entries, _shown(source, "disk_cache_size=0"))


def _shown(source, options):
    """The header with its statistics, and the coarsest level."""
    with presented(source, options=options) as tree:
        view = tree.node(_MOSAIC).open()
        return bytes(view.read(0, 1 << 14)) + bytes(
            view.read(view.layout.levels[-1].start, 1 << 18)
        )


def _write(warmed, payloads):
    """With checksums that are right. All other entries are as they were."""
    folder = os.open(warmed.folder, os.O_RDONLY)
    try:
        for name, whole in warmed.entries.items():
            write_entry(folder, name, payloads.get(name, whole[4:]))
    finally:
        os.close(folder)


def _tables(warmed):
    names = [name for name in warmed.entries if rank_of(name) == INDEX_RANK]
    return names, bytes(after_label(memoryview(warmed.entries[names[0]])[4:]))


def index_tables():
    return [_tables(_warmed(_oddities, is_shared=True))[1]]


def index(data):
    """A record that is false but possible may be believed, or be refused when its frame is read."""
    warmed = _warmed(_oddities, is_shared=True)
    names, truth = _tables(warmed)
    table, true_table = unpack(data), unpack(truth)
    if table and len(table) == len(true_table):  # The files' versions differ from run to run.
        rows, version = table.rows.copy(), ["size", "mtime_ns", "change_ns"]
        rows[version] = true_table.rows[version]
        data = pack(replace(table, rows=rows))
    _write(warmed, dict.fromkeys(names, Label(marking.Marking()).packed() + data))
    return use_source(warmed.source, warmed.options, refused_by=Error)[0]


def _in_order(warmed):
    return sorted(warmed.entries, key=lambda name: (rank_of(name), len(warmed.entries[name])))


def entry_payloads():
    """Each after a byte that says which entry it is."""
    warmed = _warmed(_pair, is_shared=False)
    payloads = [warmed.entries[name][4:] for name in _in_order(warmed)]
    return [bytes([number]) + payload for number, payload in enumerate(payloads)]


def entry(data, is_shared):
    """With a wrong checksum the library shows what it always does; with a right one, as much."""
    warmed, payload = _warmed(_pair, is_shared), data[1:]
    name = _in_order(warmed)[sum(data[:1]) % len(warmed.entries)]
    is_sealed = zlib.crc32(data) % 4
    _write(warmed, {name: payload})
    if not is_sealed:
        (warmed.folder / name).write_bytes(warmed.entries[name][:4] + payload)
    shown = _shown(warmed.source, warmed.options)
    assert len(shown) == len(warmed.truth) and (is_sealed or shown == warmed.truth)
    with Inventory(str(warmed.folder)) as inventory:
        assert inventory.summary().entries == len(warmed.entries)
    return [shown]


def label_texts():
    return [json.dumps(["S", [["release", "USA"], ["release", "GBR"]], ["/maps/RPF"]]).encode()]


def label(data):
    """As the text of a label, where deflation would otherwise stop nearly every change."""
    text = zlib.compress(data)
    found = read_label(io.BytesIO(struct.pack("<II", len(text), 1) + text + bytes(8)).read)
    if found is None:
        return []
    assert all(isinstance(volume, str) for volume in found.volumes)
    return [marking.highest([found.marking, marking.Marking("U")]).text]
