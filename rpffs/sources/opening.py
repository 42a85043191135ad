"""Turns each SOURCE that a user names into a folder."""

import os
import stat
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from rpffs.common.paths import is_within
from rpffs.errors import FormatError, UnsupportedError, UsageError, blaming
from rpffs.formats.binary import HEAD_BYTES
from rpffs.formats.toc import match_key
from rpffs.media.archives.parts import may_be_a_part, part_sets
from rpffs.media.containers import is_container
from rpffs.media.host.folder import FolderPolicy, HostFolder, LoneFile
from rpffs.media.host.links import Waypoint, kind_at, resolve_links, route_of
from rpffs.media.host.stalls import touching
from rpffs.sources.context import Context
from rpffs.sources.folders import SourceFolder, outers_along
from rpffs.sources.kinds import KIND_BY_NAME, Kind
from rpffs.sources.unopened import data_files

_KINDS_OF_SOURCE = "a folder, a disc image or drive, a zip or tar file, a TOC or a frame"
_DESCRIBED = {".MDS": ".MDF", ".CCD": ".IMG"}


class Place(NamedTuple):
    """Where a SOURCE leads. A TOC stands for its folder."""

    given: str
    path: str
    real: str
    kind: int | None
    """Its `stat.S_IFMT`, or None if nothing is there."""

    @classmethod
    def unseen(cls, given: str) -> "Place":
        path = os.path.dirname(given) if _has_toc_name(given) else given
        return cls(given, path, path, None)

    @property
    def name(self) -> str:
        return os.path.basename(self.path)


def locate(given: str, mountpoint: str | None = None) -> Place:
    def is_own_mount(path: str) -> bool:
        return mountpoint is not None and is_within(path, mountpoint)

    given = os.path.abspath(given)
    with touching(given):
        real = resolve_links(given, is_own_mount)
        kind = None if is_own_mount(real) else kind_at(real)
        if kind == stat.S_IFREG and (leader := _leader(real)) != real:
            return Place(given, leader, resolve_links(leader, is_own_mount), kind)
    if kind is None and _has_toc_name(given):
        return Place.unseen(given)
    if kind == stat.S_IFREG and _has_toc_name(real):
        return Place(given, os.path.dirname(real), os.path.dirname(real), stat.S_IFDIR)
    return Place(given, given, real, kind)


def _leader(path: str) -> str:
    """The file that stands for a container, given its cue sheet or any of its parts."""
    folder, name = os.path.split(path)
    stem, extension = os.path.splitext(match_key(name))
    if extension not in (".CUE", *_DESCRIBED) and not may_be_a_part(name):
        return path
    with suppress(PermissionError):
        names = os.listdir(folder)
        wanted = stem + _DESCRIBED.get(extension, extension)
        if extension == ".CUE":
            with open(path, "rb") as cue:
                files = data_files(cue.read(HEAD_BYTES))
            wanted = next((match_key(file) for file, is_readable in files if is_readable), wanted)
        if wanted != match_key(name):
            name = next((each for each in names if match_key(each) == wanted), name)
        found = part_sets(names).get(name)
        return os.path.join(folder, found.leader if found else name)
    return path


def distinct(places: Sequence[Place]) -> list[Place]:
    if not places:
        raise UsageError(f"no SOURCE was given; name {_KINDS_OF_SOURCE}")
    first: dict[str, Place] = {}
    for place in places:
        first.setdefault(place.real, place)
    return list(first.values())


def policy_for(
    places: Sequence[Place], context: Context, mountpoint: str | None = None
) -> FolderPolicy:
    options = context.options
    return FolderPolicy(
        tuple(place.real for place in places),
        options.follow_symlinks,
        context.heeds_acls,
        context.problems.notice,
        mountpoint,
    )


def open_sources(paths: Sequence[str], context: Context) -> list[SourceFolder]:
    places = distinct([locate(path) for path in paths])
    policy = policy_for(places, context)
    return [open_source(place, policy, context) for place in places]


def _has_toc_name(path: str) -> bool:
    return KIND_BY_NAME.get(match_key(os.path.basename(path))) is not None


def open_source(place: Place, policy: FolderPolicy, context: Context) -> SourceFolder:
    _, path, real, _ = place
    with touching(path):
        try:
            mode = os.stat(real).st_mode
        except OSError as error:
            if kind_at(real) is not None:  # It is there, so the medium has failed.
                raise
            cause = f"{error.strerror}; give {_KINDS_OF_SOURCE}"
            raise UsageError(cause, file=place.given) from None
        if stat.S_ISDIR(mode) and not os.access(real, os.R_OK | os.X_OK, effective_ids=True):
            raise UsageError("Permission denied; ask its owner for read access", file=path)
        *links, _ = route_of(place.given, policy.is_own_mount)
    if stat.S_ISDIR(mode):
        if _has_toc_name(place.given) and place.path != place.given:  # It stands for its folder.
            links = [link._replace(below=link.below[:-1]) for link in links if link.below]
        outers = outers_along([*links, Waypoint(real)], policy, context)
        return SourceFolder(context, place.name, None, HostFolder(real, policy), outers=outers)
    if not (stat.S_ISREG(mode) or stat.S_ISBLK(mode)):
        raise UsageError(f"is a special file; give {_KINDS_OF_SOURCE}", file=path)
    return _open_file(path, [*links, Waypoint(real)], policy, context)


def _open_file(
    path: str, route: Sequence[Waypoint], policy: FolderPolicy, context: Context
) -> SourceFolder:
    name, real = os.path.basename(path), route[-1].path
    holder = SourceFolder(
        context,
        name,
        None,
        LoneFile(route, path, policy),
        lone_path=real,
        neighbours=SourceFolder(context, "", None, HostFolder(os.path.dirname(real), policy)),
    )
    file = holder.file(name)
    file.blob.read(0, 1)  # So that an unreadable file is not taken for one of an unknown kind.
    with blaming(file.label):
        kind, notice, *_ = file.examine()
        if (file.kind if kind is Kind.NAMESAKE else kind) in (Kind.IMAGINE, Kind.FRAME):
            return holder
        # A SOURCE is opened whatever its name.
        if is_container(file.whole_blob) and not (file.parts and file.parts.set.missing):
            return holder.inside(file)
        if notice and notice.code != "not-a-container":
            raise UnsupportedError(notice.message)
        if kind is Kind.NAMESAKE:
            raise FormatError("does not begin as a frame does; if it is one, copy it again")
        raise FormatError(f"holds nothing that rpffs reads; give {_KINDS_OF_SOURCE}")
