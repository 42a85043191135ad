"""Which files the tree shows for each file of a source."""

import itertools
import os
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from rpffs.errors import Error, FormatError
from rpffs.formats.toc import match_key
from rpffs.index.entries import record_or_place
from rpffs.options import Options
from rpffs.raster.georef import Georef
from rpffs.sources.files import SourceFile
from rpffs.sources.imagine import ImagineSource
from rpffs.sources.kinds import Kind
from rpffs.tree import names
from rpffs.tree.nodes import FileNode, FolderNode, Node
from rpffs.tree.source_nodes import (
    FrameNode,
    ImagineNode,
    SidecarNode,
    StoredNode,
    UnreadNode,
    frame_style,
)
from rpffs.views.json_text import json_text
from rpffs.views.records import frame_record, imagine_record
from rpffs.views.worldfile import projection_file, world_file

Sidecars = dict[str, Callable[[], bytes]]


class Offer(NamedTuple):
    """A proposed node and its sidecars, which share a stem. `settle` changes a
    stem that collides."""

    stored: str
    stem: str
    extension: str
    make: Callable[[str], Node]
    sidecars: Sidecars
    is_stored: bool = False

    def nodes(self, stem: str) -> list[Node]:
        node = self.make(stem + self.extension)
        if not isinstance(node, FileNode):
            return [node]
        if isinstance(node, UnreadNode):
            return [node, *(self.make(stem + ending) for ending in self.sidecars)]
        return [node, *(SidecarNode(node, stem + end, make) for end, make in self.sidecars.items())]


def settle(offers: list[Offer], reserved: tuple[str, ...] = ()) -> list[Node]:
    """Make the offers' nodes, adding a suffix to names that collide. Folders and generated files
    keep their names ahead of files that pass through; otherwise the first offer keeps it."""
    taken = {name.upper() for name in reserved}
    nodes = []
    for offer in sorted(offers, key=lambda offer: offer.is_stored):
        endings = (offer.extension, *offer.sidecars)
        for collisions in itertools.count():
            stem = names.fitted(offer.stem, max(endings, key=len), offer.stored, collisions)
            wanted = [match_key(stem + ending) for ending in endings]
            if taken.isdisjoint(wanted):
                break
        taken.update(wanted)
        nodes += offer.nodes(stem)
    return nodes


def world_files(georef: Callable[[], Georef | None], extension: str) -> Sidecars:
    try:
        known = georef()
    except FormatError:
        return {}
    if known is None:
        return {}
    projection = projection_file(known)
    sidecars: Sidecars = {f".{extension}": partial(world_file, known)}
    return sidecars | ({".prj": lambda: projection} if projection else {})


def is_shown(file: SourceFile, options: Options) -> bool:
    if options.bbox is None and options.series is None:
        return True
    record = record_or_place(file)
    return record is None or record.passes(options)


def frame_offer(parent: FolderNode, file: SourceFile) -> Offer:
    options = file.context.options
    sidecars: Sidecars = {}
    if options.worldfiles:
        extension = frame_style(options).world_extension
        sidecars |= world_files(lambda: file.frame().header.georef, extension)
    if options.metadata:
        sidecars[".json"] = lambda: json_text(frame_record(file)).encode()
    stem = names.frame_stem(file.name, options.case)
    return Offer(
        file.name, stem, f".{options.format}", lambda name: FrameNode(parent, name, file), sidecars
    )


def imagine_offer(parent: FolderNode, source: ImagineSource, in_volume: bool) -> Offer:
    file, options = source.file, source.file.context.options
    sidecars: Sidecars = {}
    if options.worldfiles:
        sidecars |= world_files(lambda: source.open().info.georef, "tfw")
    if options.metadata:
        sidecars[".json"] = lambda: json_text(imagine_record(source)).encode()
    stem = _imagine_stem(file, in_volume)
    return Offer(file.name, stem, ".tif", lambda name: ImagineNode(parent, name, source), sidecars)


def stored_offer(parent: FolderNode, file: SourceFile, in_volume: bool) -> Offer:
    name = names.file_name(file.name, in_volume, file.context.options.case)
    stem, extension = os.path.splitext(name)
    return Offer(file.name, stem, extension, lambda name: StoredNode(parent, name, file), {}, True)


def unread_offer(
    parent: FolderNode, file: SourceFile, kind: Kind, in_volume: bool, error: Error
) -> Offer:
    """Offer the names that a file of this kind usually gets. Opening any of them raises `error`."""
    options = file.context.options
    stem, extension, world = kind.value, ".json", ""
    if kind is Kind.FRAME:
        stem, extension = names.frame_stem(file.name, options.case), f".{options.format}"
        world = frame_style(options).world_extension
    elif kind is Kind.IMAGINE:
        stem, extension, world = _imagine_stem(file, in_volume), ".tif", "tfw"
    elif kind not in (Kind.TOC, Kind.CURRENCY):
        stem, extension = os.path.splitext(names.file_name(file.name, in_volume, options.case))
    endings = [f".{world}", ".prj"] * options.worldfiles + [".json"] * options.metadata
    sidecars: Sidecars = dict.fromkeys(endings if world else (), bytes)
    return Offer(
        file.name, stem, extension, partial(UnreadNode, parent, file=file, error=error), sidecars
    )


def _imagine_stem(file: SourceFile, in_volume: bool) -> str:
    return "_".join(names.file_name(file.name, in_volume, file.context.options.case).rsplit(".", 1))
