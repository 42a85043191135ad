"""The tree of named, typed nodes that an HFA file is."""

from dataclasses import dataclass, field
from functools import cached_property

from rpffs import limits
from rpffs.errors import FormatError
from rpffs.formats.hfa import SIGNATURE, damaged, is_imagine, too_large
from rpffs.formats.hfa.decode import DICTIONARY_BYTES, decode
from rpffs.formats.hfa.dictionary import STANDARD, Dictionary, parse_dictionary
from rpffs.formats.hfa.objects import HfaObject
from rpffs.media.base import Blob

TAG_BYTES = 20
HEADER_BYTES = 18
ENTRY_BYTES = 128

_USUAL_DICTIONARY_BYTES = 16 * limits.KIB


@dataclass(frozen=True, eq=False)
class Node:
    name: str
    type: str
    offset: int
    size: int
    blob: Blob = field(repr=False)
    dictionary: Dictionary = field(repr=False)
    children: tuple["Node", ...]

    def child(self, *path: str) -> "Node | None":
        if not path:
            return self
        child = self._by_name.get(path[0].lower())
        return child and child.child(*path[1:])

    @cached_property
    def _by_name(self) -> dict[str, "Node"]:
        return {child.name.lower(): child for child in reversed(self.children)}

    def of_type(self, type_name: str) -> list["Node"]:
        return [child for child in self.children if child.type == type_name]

    def read(self) -> HfaObject:
        label = f"node {self.name}"
        if self.size > limits.IMAGINE_NODE_BYTES:
            raise too_large(f"{label} takes {self.size} bytes")
        data = read_exactly(self.blob, self.offset, self.size, label)
        return decode(self.dictionary, self.type, data, label)

    def count(self) -> int:
        return 1 + sum(child.count() for child in self.children)


def read_exactly(blob: Blob, offset: int, length: int, label: str) -> bytes:
    if offset + length > blob.size:
        raise damaged(f"{label} lies outside the file")
    return blob.read(offset, length)


def read_tree(blob: Blob) -> Node:
    """Read every node's entry, but no node's data, and return the root."""
    if not is_imagine(blob.read(0, len(SIGNATURE))):
        raise FormatError("this is not an ERDAS IMAGINE file")
    tag = _bootstrap(blob, "Ehfa_HeaderTag", 0, TAG_BYTES)
    header = _bootstrap(blob, "Ehfa_File", tag.integer("headerPtr"), HEADER_BYTES)
    dictionary = _read_dictionary(blob, header.integer("dictionaryPtr"))
    walk = _Walk(blob, dictionary, min(header.integer("entryHeaderLength"), 2 * ENTRY_BYTES))
    return walk.node(walk.entry(header.integer("rootEntryPtr")), 0)


def _bootstrap(blob: Blob, type_name: str, offset: int, length: int) -> HfaObject:
    data = read_exactly(blob, offset, length, "the header")
    return decode(STANDARD, type_name, data, "the header")


def _read_dictionary(blob: Blob, offset: int) -> Dictionary:
    if offset >= blob.size:
        raise damaged("the dictionary lies outside the file")
    for length in (_USUAL_DICTIONARY_BYTES, DICTIONARY_BYTES):
        text, nul, _ = blob.read(offset, length).partition(b"\0")
        definitions, end, _ = text.partition(b",.")
        if nul or end:
            return parse_dictionary((definitions + end).decode("latin-1"))
    raise damaged("the dictionary has no end")


class _Walk:
    def __init__(self, blob: Blob, dictionary: Dictionary, entry_bytes: int) -> None:
        self._blob = blob
        self._dictionary = dictionary
        self._entry_bytes = entry_bytes
        self._seen: set[int] = set()
        self._claimed = 0

    def entry(self, offset: int) -> HfaObject:
        if offset in self._seen:
            raise damaged(f"the node tree loops back to byte {offset}")
        self._seen.add(offset)
        if len(self._seen) > limits.IMAGINE_NODES:
            raise too_large(f"the file has over {limits.IMAGINE_NODES} nodes")
        label = f"the node at byte {offset}"
        if offset >= self._blob.size:
            raise damaged(f"{label} lies outside the file")
        # The padding that follows an entry's items may be missing at the end of the file.
        data = self._blob.read(offset, self._entry_bytes)
        return decode(self._dictionary, "Ehfa_Entry", data, label)

    def node(self, entry: HfaObject, depth: int) -> Node:
        if depth > limits.IMAGINE_DEPTH:
            raise too_large(f"the node tree is over {limits.IMAGINE_DEPTH} levels deep")
        name, offset = entry.text("name"), entry.integer("data")
        size = entry.integer("dataSize") if offset else 0
        if size and offset + size > self._blob.size:
            raise damaged(f"node {name} lies outside the file")
        # Nodes that share their data would let a small file ask for any amount of memory.
        self._claimed += size
        if self._claimed > self._blob.size:
            raise damaged("the nodes claim more bytes than the file has")
        children = []
        following = entry.integer("child")
        while following:
            child = self.entry(following)
            children.append(self.node(child, depth + 1))
            following = child.integer("next")
        return Node(
            name, entry.text("type"), offset, size, self._blob, self._dictionary, tuple(children)
        )
