"""Tells what a stored file is. A name alone never makes a frame."""

import re
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from rpffs.errors import FormatError, UnsupportedError
from rpffs.formats.binary import HeadBlob
from rpffs.formats.detect import has_frame_marks, is_elevation, is_frame, is_sound_nitf
from rpffs.formats.hfa import is_imagine
from rpffs.formats.names import can_only_be_a_frame, is_elevation_name
from rpffs.formats.nitf import SIGNATURES
from rpffs.formats.rpf.sections import looks_bare
from rpffs.formats.toc import VOLUME_FOLDERS, match_key
from rpffs.media.archives.parts import incomplete
from rpffs.media.archives.zip import is_whole_zip
from rpffs.media.base import Blob
from rpffs.media.containers import container_stem, is_container, refusal
from rpffs.media.discs.disc import is_disc
from rpffs.media.extents import Joined
from rpffs.runtime.problems import Notice
from rpffs.sources.litter import is_litter_file
from rpffs.sources.parts import Parts
from rpffs.sources.unopened import is_archive_name, is_program, why_unopened, zip_holds_charts


class Kind(Enum):
    FRAME = "frame"
    TOC = "toc"
    CURRENCY = "currency"
    IMAGINE = "imagine"
    CONTAINER = "container"
    OTHER = "other"
    NAMESAKE = "namesake"
    """Only its name is a frame's. It is a damaged frame if frames of its series lie beside it."""


class Verdict(NamedTuple):
    kind: Kind
    notice: Notice | None = None
    is_unsupported: bool = False
    """Set on a frame that is sound, for all we know, and that we cannot present."""
    is_by_name_alone: bool = False
    """Set on a TOC that does not begin as one does."""


NO_CHARTS = "it holds no frame, table of contents or IMAGINE file; check the path"

KIND_BY_NAME = {
    "A.TOC": Kind.TOC,
    "TOC.XML": Kind.TOC,
    "CURRENCY.XML": Kind.CURRENCY,
    "FRAMECURRENCY.XML": Kind.CURRENCY,
}
_FIRST_ELEMENT = re.compile(
    rb"(?:\xef\xbb\xbf)?(?>\s|<\?.*?\?>|<!--.*?-->|<![^>]*>)*+<([\w.:-]+)[\s/>]", re.DOTALL
)
# Other things have these extensions too, so only a disc image counts under them.
_OFTEN_NO_IMAGE = re.compile(r"\.(?:BIN|MDF|NRG|TOAST)\Z")
_OFTEN_NO_CONTAINER = re.compile(r"\.(?:BIN|MDF|IMG|CDR|EXE|SFX)(?:\.\w+)?\Z")
_USUAL_BARE_STARTS = (b"\0\0\x30", b"\xff\x30\0")  # A byte order, and the header's length.
_OTHER = Verdict(Kind.OTHER)
_FRAME = Verdict(Kind.FRAME)


def is_toc_name(name: str) -> bool:
    is_likely = name[:5].upper() in ("A.TOC", "TOC.X")  # Far quicker than `match_key`.
    return is_likely and KIND_BY_NAME.get(match_key(name)) is Kind.TOC


def verdict_without_reading(key: str, is_listed: bool, folder: str) -> Verdict | None:
    if is_listed:
        return None if is_elevation_name(key) else _FRAME
    kind = KIND_BY_NAME.get(key)
    is_in_place = kind and match_key(folder.rpartition("/")[2]) in VOLUME_FOLDERS
    return Verdict(kind) if kind and is_in_place else None


def kind_by_name(key: str) -> Kind:
    """Guess the type of a file that cannot be read just now. Nothing may rely on the guess."""
    if key in KIND_BY_NAME:
        return KIND_BY_NAME[key]
    if container_stem(key) and not _OFTEN_NO_CONTAINER.search(key):
        return Kind.CONTAINER
    return Kind.FRAME if can_only_be_a_frame(key) else Kind.OTHER


def examine(
    key: str, head: HeadBlob, parts: Parts | None, is_beside: Callable[[str], bool]
) -> Verdict:
    """Tell a file's type from its content and name. `key` is the name's `match_key`."""
    if is_litter_file(key.lower()):
        return _OTHER
    if key in KIND_BY_NAME:
        return _examine_list(key, head.head)
    if is_elevation(head, key):
        return _not_read("it is CDTED elevation data")
    if is_frame(head):
        return _FRAME
    if is_imagine(head.head):
        return Verdict(Kind.IMAGINE)
    is_like_a_frame = head.head.startswith(SIGNATURES) or has_frame_marks(head.head)
    if not can_only_be_a_frame(key, is_like_a_frame):
        return _examine_other(key, head, parts, is_beside)
    if is_sound_nitf(head):
        return _not_read("it is NITF, but no CADRG, CIB or ECRG frame")
    return Verdict(Kind.FRAME if is_like_a_frame else Kind.NAMESAKE)


def _examine_other(
    key: str, head: HeadBlob, parts: Parts | None, is_beside: Callable[[str], bool]
) -> Verdict:
    if parts and not parts.stats:
        if parts.set.join is Joined and not parts.set.missing and _is_whole(head):
            return _not_opened(
                f"it is whole, and no piece of {parts.set.leader}, so the charts of one of them "
                "are left out; rename both to end in .zip or .iso"
            )
        return _OTHER  # The set's leader speaks for it.
    if parts and parts.set.missing and is_archive_name(_whole_name(parts.set.missing)):
        return _not_opened(incomplete(parts.set.missing).cause)
    if _is_opened(key, whole := parts.blob if parts else head):
        cause = refusal(whole)
        return _not_opened(cause) if cause else Verdict(Kind.CONTAINER)
    if cause := why_unopened(key, head, is_beside):
        return _not_opened(cause)
    if container_stem(key) and not _OFTEN_NO_CONTAINER.search(key):
        message = "it is named as a disc image or archive, but is none; copy it again"
        return Verdict(Kind.OTHER, Notice("not-a-container", message, "warning"))
    return _OTHER


def verdict_on_damaged(key: str, error: FormatError) -> Verdict:
    """The verdict on a container's member that cannot be unpacked, from its name and the error."""
    if key in KIND_BY_NAME:
        return Verdict(KIND_BY_NAME[key])
    if isinstance(error, UnsupportedError):
        return _OTHER  # Its container has the finding.
    notice = Notice("unreadable", error.cause, "error")
    return Verdict(Kind.NAMESAKE if can_only_be_a_frame(key) else Kind.OTHER, notice)


def _examine_list(key: str, start: bytes) -> Verdict:
    """The verdict on a file named like a TOC or currency file.

    The name is not enough: LaTeX writes an `a.toc`, and help systems a `toc.xml`.
    """
    if key == "A.TOC":
        is_ours = start.startswith((*SIGNATURES, *_USUAL_BARE_STARTS)) or looks_bare(start)
        is_another = start[:1] == b"\\"
    else:
        root = _FIRST_ELEMENT.match(start.replace(b"\0", b"").lstrip(b"\xff\xfe"))
        is_ours = bool(root and root[1].lower().endswith((b"table_of_contents", b"currency_list")))
        is_another = bool(root) and not is_ours
    return _OTHER if is_another else Verdict(KIND_BY_NAME[key], is_by_name_alone=not is_ours)


def _is_whole(piece: Blob) -> bool:
    """Whether a numbered piece is really a complete zip or disc image.

    Complete tar files do not count, since they can still be read when joined.
    """
    return is_whole_zip(piece) or is_disc(piece)


def _whole_name(part: str) -> str:
    return re.sub(r"\.\d+\Z", "", match_key(part))


def _is_opened(key: str, blob: Blob) -> bool:
    if not container_stem(key):
        return False
    if _OFTEN_NO_IMAGE.search(key):
        return is_disc(blob)
    return zip_holds_charts(blob) if is_program(key) else is_container(blob)


def _not_read(what: str) -> Verdict:
    message = f"{what}, which rpffs does not read; it is shown as it is stored"
    return Verdict(Kind.OTHER, Notice("not-read", message))


def _not_opened(cause: str) -> Verdict:
    return Verdict(Kind.OTHER, Notice("not-opened", cause, "warning"))
