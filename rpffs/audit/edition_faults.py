"""Frames that a later edition has replaced, here or according to a currency file."""

from collections.abc import Iterator

from rpffs.audit.holdings import Holdings
from rpffs.formats.names import FrameName, parse_name
from rpffs.index.editions import Snapshot
from rpffs.index.entries import Entry
from rpffs.index.stacks import Stack
from rpffs.runtime.problems import Notice

_Identity = tuple[int | None, str, str]


def check_editions(holdings: Holdings) -> None:
    on_grid = [entry for entry in holdings.frames if entry.record.family.across]
    snapshot = Snapshot.of(on_grid)
    for entry, notice in (*snapshot.notices, *_superseded(snapshot), *_outdated(holdings)):
        holdings.findings.notice(entry.label, notice)


def _superseded(snapshot: Snapshot) -> Iterator[tuple[Entry, Notice]]:
    stacks = {stack[0].record.place: stack for some in snapshot.stacks.values() for stack in some}
    unapplied = {entry.label for entry, _ in snapshot.notices}
    for entry in (entry for entry in snapshot.entries if entry.label not in unapplied):
        stack = stacks[entry.record.place]
        if stack[0].record.patch:
            message = "it is a patch, and the frame that it changes is not here; add that frame"
            yield entry, Notice("patch-without-frame", message, "warning")
        elif (peer := _completing(entry, stack)) is not None:
            message = f"it lacks subframes that {peer.label} holds, so the mosaics draw both"
            yield entry, Notice("completed-by-copy", message)
        # A second copy of the current edition is not superseded.
        elif all(entry.record.edition != current.record.edition for current in stack):
            newest = stack[-1]
            message = f"edition {newest.record.edition} supersedes it: {newest.label}"
            yield entry, Notice("superseded", message)


def _completing(entry: Entry, stack: Stack) -> Entry | None:
    """Another producer's frame of the same edition as `entry`, if the mosaics draw both."""
    peers = [each for each in stack if each.record.edition == entry.record.edition]
    others = [each for each in peers if each.label != entry.label]
    return others[0] if 0 < len(others) < len(peers) else None


def _outdated(holdings: Holdings) -> Iterator[tuple[Entry, Notice]]:
    """Warn of ECRG frames for which any currency file lists a later edition.

    Only the newest edition that the sources hold of each frame is judged.
    """
    if not holdings.currency_files:
        return
    held: dict[_Identity, list[Entry]] = {}
    for entry in holdings.frames:
        if name := _ecrg_name(entry.name):
            held.setdefault((name.number, name.series, name.zone), []).append(entry)
    latest: dict[_Identity, tuple[int, str]] = {}
    for _, file in holdings.currency_files:
        for frame in file.toc().frames():
            name = _ecrg_name(frame.name)
            if name and (identity := (name.number, name.series, name.zone)) in held:
                edition = max(name.edition or 0, frame.fields["frame_version"] or 0)
                latest[identity] = max(latest.get(identity, (0, "")), (edition, file.label))
    for identity, (edition, label) in latest.items():
        newest = max(entry.record.edition or 0 for entry in held[identity])
        for entry in held[identity]:
            if entry.record.edition == newest < edition:
                message = f"it is edition {newest}, and {label} lists {edition}; get that edition"
                yield entry, Notice("outdated", message, "warning")


def _ecrg_name(text: str) -> FrameName | None:
    name = parse_name(text)
    return name if name and name.is_ecrg and name.number is not None else None
