"""`sheets/`: a folder for each series. A sheet's node is made only when it is listed or named."""

from collections.abc import Iterator, Sequence
from functools import partial

from rpffs.index.editions import Snapshot
from rpffs.mosaic.pieces import crosses_180
from rpffs.mosaic.plan import plan_mosaics
from rpffs.mosaic.sheets import Sheet, Sheets
from rpffs.tree import names, offers
from rpffs.tree.derived import (
    DerivedFolder,
    ListedFolder,
    MosaicsFolder,
    PartNode,
    PerSnapshot,
    markers,
)
from rpffs.tree.nodes import FolderNode, Node, pick
from rpffs.tree.source_nodes import frame_style
from rpffs.views.base import View
from rpffs.views.sheet_index import SheetRow


class SheetsFolder(ListedFolder):
    def __init__(self, root: FolderNode, name: str, mosaics: MosaicsFolder) -> None:
        super().__init__(root, name, mosaics.index, mosaics.context)
        self._renderer = mosaics.renderer
        # No sheet crosses 180 degrees, so each is cut from a mosaic that stops there.
        self._plans = plan_mosaics if crosses_180(self.context.options.bbox) else mosaics.plans_of
        self.series_of = PerSnapshot(self._series)
        """Gives each series' sheets for a snapshot, keyed by the name of the series' folder."""

    def rows(self, snapshot: Snapshot) -> Iterator[SheetRow]:
        """Every sheet, for the catalog."""
        options = self.context.options
        for folder, sheets in self.series_of(snapshot).items():
            for sheet in sheets:
                name = f"{names.in_case(sheet.name, options.case)}.{options.format}"
                facts = sheets.plan.family, sheet.provenance.marking, sheet.bounds
                yield SheetRow(sheet.name, f"{self.path}/{folder}/{name}", *facts)

    def _series(self, snapshot: Snapshot) -> dict[str, Sheets]:
        plans = [plan for plan in self._plans(snapshot) if plan.spans_zones]
        make = partial(SeriesFolder, self)
        folders = offers.settle(
            [offers.Offer(p.name, self.stem_of(p), "", make, {}) for p in plans]
        )
        return {f.name: Sheets(p, self._renderer) for f, p in zip(folders, plans, strict=True)}

    def _make(self, snapshot: Snapshot) -> Sequence[Node]:
        folders = [SeriesFolder(self, name) for name in self.series_of(snapshot)]
        return [*folders, *markers(self)] if folders else ()


class SeriesFolder(DerivedFolder):
    def __init__(self, top: SheetsFolder, name: str) -> None:
        super().__init__(top, name, top.index, top.context)
        self._top = top

    def nodes_of(self, snapshot: Snapshot) -> Iterator[Node]:
        for sheet in self._top.series_of(snapshot).get(self.name, ()):
            yield from self._nodes(sheet)

    def child(self, name: str) -> Node | None:
        found = self.find(name, self.index.snapshot())
        return pick(self._nodes(found[1]), name) if found else None

    def find(self, name: str, snapshot: Snapshot) -> tuple[Sheets, Sheet] | None:
        sheets = self._top.series_of(snapshot).get(self.name)
        sheet = sheets and sheets.named(name.partition(".")[0])
        return (sheets, sheet) if sheets and sheet else None

    def _nodes(self, sheet: Sheet) -> list[Node]:
        options = self.context.options
        sidecars: offers.Sidecars = {}
        if options.worldfiles:
            extension = frame_style(options).world_extension
            sidecars = offers.world_files(lambda: sheet.info.georef, extension)
        make = partial(SheetNode, self, sheet)
        offer = offers.Offer(sheet.name, sheet.name, f".{options.format}", make, sidecars)
        return offer.nodes(names.in_case(sheet.name, options.case))


class SheetNode(PartNode):
    def __init__(self, folder: SeriesFolder, sheet: Sheet, name: str) -> None:
        size = frame_style(folder.context.options).size(sheet.info.shape)
        super().__init__(folder, name, sheet.provenance, size)
        self._series = folder

    def _view(self) -> View:
        folder, context = self._series, self._series.context
        found = folder.find(self.name, folder.index.snapshot(verified=True))
        if found is None or found[1].provenance.version != self.version:
            raise self.changed()
        sheets, sheet = found
        return frame_style(context.options).view(sheets.raster(sheet), context.cache, self.version)
