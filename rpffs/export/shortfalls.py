"""What could not be read, and which written files may lack something because of it."""

from collections.abc import Iterable

from rpffs.common.text import printable
from rpffs.errors import Error, UsageError
from rpffs.mosaic.plan import MosaicPlan
from rpffs.tree.atlas import AtlasNode
from rpffs.tree.derived import DerivedFolder, MosaicNode
from rpffs.tree.library import Library
from rpffs.tree.nodes import FileNode
from rpffs.tree.source_nodes import SourceNode
from rpffs.tree.toc_node import TocNode


def no_atlas(library: Library) -> UsageError:
    """The refusal of an export that asks for an atlas, sheets or tiles, and can have none."""
    options = library.context.options
    cause = "has no frame outside the polar zones"
    if options.series or options.bbox:
        cause = "has no frame that passes series= and bbox=, other than polar ones"
    advice = "so there is no atlas, sheet or tile; `rpffs info` lists what it holds"
    return UsageError(f"{cause}, {advice}", file=", ".join(library.sources))


class Shortfalls:
    """The read failures during an export. Unlike the library's list of problems, it never forgets a
    failure, whose effect may be on disk by now."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self._met: set[tuple[str, str]] = set()

    def add(self, error: Error, file: str) -> None:
        self._met.add((printable(error.file or file), error.cause))

    def all(self) -> list[Error]:
        problems = self._library.context.problems.all()
        self._met.update([(p.file, p.message) for p in problems if p.severity == "error"])
        return [Error(cause, file=file) for file, cause in sorted(self._met.copy())]

    def may_affect(self, node: FileNode) -> bool:
        """Whether a failure may have left this file incomplete. Call it after the file is drawn.

        A file made from one source is either whole or not written, but its marking may be too low.
        """
        if isinstance(node, SourceNode) and (marking := node.file.toc_marking):
            return not marking.is_confirmed
        if not (isinstance(node, TocNode) or isinstance(node.parent, DerivedFolder)):
            return False
        failed = {error.file for error in self.all()}
        snapshot = self._library.index.latest
        if failed and snapshot and isinstance(node, MosaicNode | AtlasNode):
            plans = node.plan.mosaics if isinstance(node, AtlasNode) else [node.plan]
            # Only a frame that lies elsewhere is known to be harmless. A folder or a TOC is not,
            # and nor is a frame that was placed by its name but may yet be read.
            placed = (e for e in snapshot.entries if not e.failure or e.failure.is_damage)
            failed -= {printable(entry.label) for entry in placed} - _drawn(plans)
        return bool(failed)


def _drawn(plans: Iterable[MosaicPlan]) -> set[str]:
    stacks = (stack for plan in plans for stack in plan.pieces.stacks)
    return {printable(entry.label) for stack in stacks for entry in stack}
