"""Subsampled layers, in the file itself or in its .rrd."""

from collections.abc import Iterator, Sequence

from rpffs.errors import FormatError
from rpffs.formats.hfa import damaged
from rpffs.formats.hfa.companions import Companions, base_name
from rpffs.formats.hfa.layer import Layer
from rpffs.formats.hfa.nodes import Node, read_tree
from rpffs.runtime.problems import Notice

Level = tuple[Layer, ...]

_MOST_LEVELS = 32


class Overviews:
    """Finds an image's overviews. If they are damaged, the image is served without them."""

    def __init__(self, root: Node, folder: Companions, notices: list[Notice]) -> None:
        self._root = root
        self._folder = folder
        self._notices = notices
        self._trees: dict[int, Node] = {}
        self._used: set[Node] = set()

    def levels(self, bands: Sequence[Layer]) -> list[Level]:
        """A level for each overview size that every band has, largest first."""
        try:
            found = [self._by_size(band) for band in bands]
        except FormatError as error:
            message = f"the overviews are left out: {error.cause}"
            self._notices.append(Notice("overviews-unreadable", message, "warning"))
            return []
        sizes = sorted(set(found[0]).intersection(*found[1:]), reverse=True)
        return [tuple(layers[size] for layers in found) for size in sizes]

    def _by_size(self, band: Layer) -> dict[tuple[int, int], Layer]:
        layers = {}
        nodes = list(self._listed(band.node)) or band.node.of_type("Eimg_Layer_SubSample")
        for node in dict.fromkeys(nodes[:_MOST_LEVELS]):
            if node in self._used:
                raise damaged(f"several layers claim overview {node.name}")
            self._used.add(node)
            layer = Layer(node, self._folder, band.nodata)
            if layer.size == band.size or max(layer.size[i] - band.size[i] for i in (0, 1)) > 0:
                raise damaged(f"overview {node.name} is no smaller than its image")
            if layer.kind == band.kind:
                layers[layer.size] = layer
            else:
                # Such as the grey averages, 0 to 255, that are made for a 1-bit layer.
                message = (
                    f"overview {node.name} is left out: it holds {layer.kind.name} values, "
                    f"not the image's {band.kind.name}"
                )
                self._notices.append(Notice("overview-type-differs", message))
        return layers

    def _listed(self, layer: Node) -> Iterator[Node]:
        names = layer.child("RRDNamesList")
        for entry in names.read().records("nameList")[:_MOST_LEVELS] if names else ():
            # As in `chart.rrd(:Layer_1:_ss_4_)`.
            file, _, inside = entry.text("string").partition("(:")
            path = inside.removesuffix(")").split(":")
            # The file's own nodes come first, as its stored name may now be another file's.
            if node := self._root.child(*path) or self._dependent(file, path):
                yield node
            else:
                message = f"overviews in {base_name(file)} were not found; the image is whole"
                self._notices.append(Notice("overviews-missing", message))

    def _dependent(self, file: str, path: Sequence[str]) -> Node | None:
        blob = self._folder.find(file, ".rrd")
        if blob is None:
            return None
        if id(blob) not in self._trees:
            self._trees[id(blob)] = read_tree(blob)
        return self._trees[id(blob)].child(*path)
