"""Removes from the private cache the entries for this mount's sources that `cache_marked` forbids.

A labelled entry is removed if it was made from a frame that is forbidden now, or if its clearance
is above the setting and all its volumes lie in the sources. An entry of an older format has no
label, so it is removed if its name or records match those of a forbidden frame.
"""

from collections.abc import Iterator, Sequence
from itertools import chain

from rpffs.common.paths import is_within
from rpffs.errors import Error, SourceError
from rpffs.index.caches import Caches, tags_of
from rpffs.index.editions import Snapshot
from rpffs.index.entries import Entry
from rpffs.index.entry_files import clearance_of
from rpffs.index.inventory import Inventory
from rpffs.index.store import RecordStore
from rpffs.mosaic.plan import plan_mosaics
from rpffs.mosaic.store import FIRST_DISK_LEVEL, TileStore
from rpffs.runtime.parallel import parallel_map, start_thread
from rpffs.runtime.problems import log
from rpffs.runtime.turns import turn
from rpffs.sources.context import Context
from rpffs.sources.presence import Sources

_CLOSING_SECONDS = 10.0


class Purging:
    def __init__(self, tops: Sources, context: Context, caches: Caches) -> None:
        self._sources = tops.real_paths
        self._context = context
        self._caches = caches
        self._records = RecordStore(caches, tops)
        self._wanted: Snapshot | None = None
        self._done: Snapshot | None = None

    def begin(self, snapshot: Snapshot) -> None:
        """Purge in the background. It is called with each new snapshot."""
        if self._context.is_daemon and self._caches.own.capacity:
            self._caches.barred = frozenset()  # A marking may have fallen.
            self._wanted = snapshot
            if not start_thread(self._run):
                self._run()

    def close(self) -> None:
        """Give a purge that is under way the time to end."""
        if self._wanted is not self._done:
            parallel_map(Purging._run, [self], seconds=_CLOSING_SECONDS)

    def _run(self) -> None:
        try:
            self._catch_up()
        except SourceError as error:
            self._context.problems.error(error)
        except Exception:
            log.exception("internal error while purging the disk cache; please report it")

    def _catch_up(self) -> None:
        with turn(self):
            snapshot = self._wanted
            if snapshot is None or snapshot is self._done:
                return
            try:
                self._purge(snapshot)
            except Error as error:
                cause = f"what cache_marked forbids cannot be removed: {error.cause}"
                raise SourceError(cause, file=error.file, retry=self._catch_up) from None
            self._done = snapshot

    def _purge(self, snapshot: Snapshot) -> None:
        forbidden = self._forbidden(snapshot)
        # Set this before listing the folder, so that either the listing or the writer's own check
        # catches a concurrent write.
        self._caches.barred = barred = frozenset(tags_of(forbidden))
        if not self._caches.own.may_hold_entries:
            return
        with Inventory(self._caches.own.folder) as inventory:
            old: dict[str, list[str]] = {}
            for name in inventory.names:
                clearance = clearance_of(name)
                if clearance is None:
                    old.setdefault(name.partition(".")[0], []).append(name)
                elif self._must_go(inventory, name, clearance > self._caches.clearance, barred):
                    inventory.remove(name)
            if old and forbidden:
                for name in self._old_names(snapshot, forbidden, list(old)):
                    for file in old.pop(name, ()):
                        inventory.remove(file)

    def _forbidden(self, snapshot: Snapshot) -> list[Entry]:
        """The frames that `cache_marked` forbids. They include frames hidden by `bbox` or `series`,
        and frames that take a higher marking from another copy of their edition."""
        admits, every = self._caches.admits, snapshot.entries.columns.frames
        refused = every.where(~every.columns.marking.each(admits, every.numbers))
        drawn = (some.taking(~some.are_all(admits)) for some in snapshot.stacks.values())
        raised = (e for some in drawn for stack in some.special_here.values() for e in stack)
        # A frame that cannot be read just now has no marking, and that forbids nothing.
        known = (
            e for e in chain(refused, raised) if not e.failure or e.record.marking.classification
        )
        return list({e.label: e for e in known if not admits(e.record.marking)}.values())

    def _must_go(
        self, inventory: Inventory, name: str, is_above: bool, barred: frozenset[int]
    ) -> bool:
        label = inventory.label(name) if is_above or barred else None
        if label is None:
            return False
        is_own = is_above and bool(label.volumes) and all(map(self._is_own, label.volumes))
        return is_own or not barred.isdisjoint(label.tags)

    def _is_own(self, path: str) -> bool:
        return any(is_within(path, source) for source in self._sources)

    def _old_names(
        self, snapshot: Snapshot, forbidden: Sequence[Entry], present: Sequence[str]
    ) -> Iterator[str]:
        """Yield the names of format 1 and 2 entries made from forbidden frames. The entries that
        hold records come last, as they tell how the tiles were named before a marking rose."""
        former = self._records.v2_records(forbidden)
        has_changed = any(
            former.get(e.label, e.record).digest != e.record.digest for e in forbidden
        )
        labels, options = {entry.label for entry in forbidden}, self._context.options
        views = [(snapshot.entries, options.bbox)]
        if options.bbox or options.series:
            views.append((snapshot.entries.columns.frames, None))
        for entries, bbox in views:
            states = [Snapshot(entries)]
            if has_changed:
                earlier = (e._replace(record=former.get(e.label, e.record)) for e in entries)
                states.append(Snapshot.of(earlier))
            plans = (plan for state in states for plan in plan_mosaics(state, bbox))
            for plan in {plan.version: plan for plan in plans}.values():
                yield from TileStore(plan, self._caches, FIRST_DISK_LEVEL).old_names(labels)
        records = chain(former.values(), (entry.record for entry in forbidden))
        yield from self._records.v2_names_with({record.digest for record in records}, present)
