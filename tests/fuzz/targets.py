"""One function for each parser. It takes any bytes, and gives what could be read of them.

An exception, a warning, or a place that is not on Earth is a finding.
"""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from rpffs.daemon.config import read_config
from rpffs.errors import FormatError, UsageError
from rpffs.formats.binary import HeadBlob
from rpffs.formats.hfa.reader import open_imagine
from rpffs.media.archives.parts import ZipDisks
from rpffs.media.base import BytesBlob
from rpffs.options import make_options, split_options
from rpffs.sources.kinds import examine
from tests.charts import CHART, SMALL_ECRG
from tests.fuzz import caches, seeds
from tests.fuzz.frames import use_frame
from tests.fuzz.using import on_disk, use
from tests.media.reading import contents, opened

_FRAME_NAME = re.compile(rb"(?:[0-9A-Z]{14}|[0-9A-Z]{8})\.[0-9A-Z]{3}")


def _name(data):
    found = _FRAME_NAME.search(data, 0, 600)
    return found[0].decode() if found else (SMALL_ECRG if b"GEOLOB" in data else CHART).name(1)


def frame(data):
    return use_frame(data, _name(data))


def frame_in_tree(data):
    paths = use({_name(data): data})
    return [path for path in paths if path.endswith((".tif", ".img")) and "/" not in path]


def rpf_toc(data):
    """An empty file stands for a listed frame, which the TOC alone must then place."""
    return _made(use({"A.TOC": data, f"ON/Z1/{CHART.name(1)}": b""}, derived=False))


def _made(paths):
    return [path for path in paths if path.endswith(".json")]


def xml_list(data):
    name = "CURRENCY.xml" if b"Currency_List" in data else "TOC.xml"
    return _made(use({name: data, f"LF/2/{SMALL_ECRG.name(1)}": b""}, derived=False))


def container(data):
    with suppress(FormatError):
        return list(contents(opened(data)[0]))
    return []


def disc(data):
    """An image is megabytes of zeros, so the fuzzer holds it packed."""
    return container(seeds.unpacked(data))


def split_zip(data):
    return container(ZipDisks([BytesBlob(data[: 1 << 16]), BytesBlob(data[1 << 16 :])]))


def sidecar(data):
    files = {"a.img": seeds.bare_imagine_file(), "a.img.aux.xml": data}
    use(files, derived=False)
    georef = open_imagine(BytesBlob(files["a.img"]), "a.img", lambda _: BytesBlob(data)).info.georef
    return [georef] if georef else []


def unopened(data):
    """Under each name that sends it down another path."""
    names = ("A.CUE", "A.EXE", "A.GZ", "A.IMG", "TOC.XML")
    verdicts = (examine(name, HeadBlob(BytesBlob(data)), None, lambda _: False) for name in names)
    return [verdict for verdict in verdicts if verdict.notice]


def imagine(data):
    return [path for path in use({"a.img": data}, derived=False) if path != "a.img"]


def spill(data):
    """An image, and from the signature on its spill file."""
    image, signature, rest = data.partition(b"ERDAS_IMG_EXTERNAL_RASTER")
    files = {"a.img": image, "a.ige": signature + rest}
    return [path for path in use(files, derived=False) if path not in files]


def options(data):
    """As the text of `-o`, and as a service's configuration."""
    results = []
    with on_disk({"a.toml": data}) as folder:
        for parse in (
            lambda: make_options(split_options([os.fsdecode(data)])),
            lambda: read_config(str(folder / "a.toml")),
        ):
            try:
                results.append(parse())
            except UsageError as error:
                assert str(error).isprintable()
    return results


class Target(NamedTuple):
    run: Callable[[bytes], list]
    seeds: Callable[[], list[bytes]]


TARGETS = {
    "ecrg": Target(frame, seeds.ecrg_frames),
    "rpf": Target(frame, seeds.rpf_frames),
    "tree": Target(frame_in_tree, lambda: seeds.ecrg_frames() + seeds.rpf_frames()),
    "index": Target(caches.index, caches.index_tables),
    "cache": Target(partial(caches.entry, is_shared=False), caches.entry_payloads),
    "label": Target(caches.label, caches.label_texts),
    "shared": Target(partial(caches.entry, is_shared=True), caches.entry_payloads),
    "a.toc": Target(rpf_toc, seeds.rpf_tocs),
    "xml": Target(xml_list, seeds.xml_lists),
    "disc": Target(disc, seeds.discs),
    "archive": Target(container, seeds.archives),
    "rip": Target(container, seeds.ripped_discs),
    "zip": Target(container, seeds.zips),
    "split": Target(split_zip, seeds.split_zips),
    "unopened": Target(unopened, seeds.unopened_files),
    "aux.xml": Target(sidecar, seeds.sidecars),
    "imagine": Target(imagine, seeds.imagine_files),
    "spill": Target(spill, seeds.spilled_sets),
    "options": Target(options, seeds.option_texts),
}
