"""Recognises disc images and archives, and opens them as directories."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from rpffs import limits
from rpffs.errors import FormatError, UnsupportedError, blaming
from rpffs.media.archives.parts import ZipDisks
from rpffs.media.archives.tar import is_tar, read_tar
from rpffs.media.archives.zip import ends_as_zip, is_zip, read_zip, starts_readable
from rpffs.media.base import Blob, BytesBlob, Directory, Stat
from rpffs.media.compression.compressed import Unpacked, unpacked
from rpffs.media.discs.disc import is_disc, read_disc, require_supported
from rpffs.media.index import Index, IndexDirectory, past_limit
from rpffs.runtime.problems import Notice

_PLAIN = "iso|img|udf|cdr|toast|bin|mdf|nrg|zip|tar"
_NAME = re.compile(
    rf"(.+?)\.(?:(?:{_PLAIN})(?:\.(?:gz|bz2|xz))?|tgz|tbz2?|txz|exe|sfx)(?:\.00[01])?(?:\.?;\d+)?",
    re.IGNORECASE | re.DOTALL,
)
_TAR_HEAD = 512
_DISC_HEAD = 512 * limits.KIB  # Past the descriptors of raw sectors that follow a pregap.


def container_stem(name: str) -> str | None:
    """The name without its extension, if that is a disc image's or an archive's."""
    match = _NAME.fullmatch(name)
    return match[1] if match and match[1] not in (".", "..") else None


def _reader(blob: Blob) -> Callable[[], Index] | None:
    # Archives come first: one may store an image so that its signature lies where a disc's would.
    if is_zip(blob):
        return partial(read_zip, blob)
    if is_tar(blob):
        return partial(read_tar, blob)
    if inner := unpacked(blob):
        with suppress(FormatError):
            if is_tar(BytesBlob(inner.head(_TAR_HEAD))):
                return partial(_read_packed_tar, inner)
            head = BytesBlob(inner.head(_DISC_HEAD))
            if is_zip(head) or is_disc(head):
                return partial(_read_packed, inner, read_zip if is_zip(head) else read_disc)
        return None
    if is_disc(blob):
        return partial(read_disc, blob)
    return partial(read_zip, blob) if ends_as_zip(blob) else None


def _read_packed_tar(inner: Unpacked) -> Index:
    """Index a compressed tar and verify its checksums, both in a single pass."""
    with inner.tracked():
        index = read_tar(inner)
        inner.verify()
    return index


def _read_packed(inner: Unpacked, read: Callable[[Blob], Index]) -> Index:
    with inner.tracked():
        inner.verify()
    return read(inner)


def is_container(blob: Blob) -> bool:
    """Whether the blob is a disc image or an archive.

    A compressed file that this Python cannot unpack counts as one, and `refusal` explains why.
    """
    try:
        return _reader(blob) is not None
    except UnsupportedError:
        return True


def refusal(blob: Blob) -> str | None:
    """Why rpffs can read nothing in an undamaged container, or None if there is no such reason.

    The container's index is read only if its first bytes suggest a problem.
    """
    try:
        if is_zip(blob):
            if isinstance(blob, ZipDisks) or not starts_readable(blob):
                read_zip(blob).finish()
        elif is_disc(blob):
            require_supported(blob)
        elif not (is_tar(blob) or unpacked(blob)):
            read_zip(blob).finish()
    except FormatError as error:
        return error.cause if isinstance(error, UnsupportedError) else None
    return None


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
        index = read()
        index.finish()
    for path, oddity in index.notices:
        notice(label + path, oddity)
    return IndexDirectory.root(index, label, stat)
