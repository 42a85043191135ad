"""Recognises disc images and archives, and opens them as directories."""

import re
from collections.abc import Callable

from rpffs import limits
from rpffs.errors import FormatError, blaming
from rpffs.media.base import Blob, Directory, Stat
from rpffs.media.disc import is_disc, read_disc
from rpffs.media.index import Index, IndexDirectory, past_limit
from rpffs.media.tar import is_tar, read_tar
from rpffs.media.zip import is_zip, read_zip
from rpffs.problems import Notice

_NAME = re.compile(
    r"(.+?)\.(?:iso|img|udf|cdr|zip|tar(?:\.(?:gz|bz2|xz))?|tgz|tbz2?|txz)(?:\.?;\d+)?",
    re.IGNORECASE | re.DOTALL,
)


def container_stem(name: str) -> str | None:
    """The name without its extension, if that is a disc image's or an archive's."""
    match = _NAME.fullmatch(name)
    return match[1] if match and match[1] not in (".", "..") else None


def _reader(blob: Blob) -> Callable[[Blob], Index] | None:
    # Archives come first: one may store an image so that its signature lies where a disc's would.
    if is_zip(blob):
        return read_zip
    if is_tar(blob):
        return read_tar
    return read_disc if is_disc(blob) else None


def is_container(blob: Blob) -> bool:
    return _reader(blob) is not None


def open_container(
    blob: Blob, label: str, stat: Stat, notice: Callable[[str, Notice], None], nesting: int = 0
) -> Directory:
    """Read the container's index. `nesting` counts the containers that this one lies in."""
    with blaming(label):
        if nesting >= limits.CONTAINER_NESTING:
            raise past_limit(f"it lies inside {nesting} other containers")
        read = _reader(blob)
        if read is None:
            raise FormatError("it is no ISO 9660, UDF, zip or tar file, or its start is damaged")
        index = read(blob)
    for path, oddity in index.notices:
        notice(label + path, oddity)
    return IndexDirectory.root(index, label, stat)
