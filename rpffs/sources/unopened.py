"""Names the files that may hold charts and that rpffs does not open, and says what to do."""

import codecs
import re
import zlib
from collections.abc import Callable
from contextlib import suppress

from rpffs.errors import FormatError, UnsupportedError
from rpffs.formats.binary import HEAD_BYTES, HeadBlob
from rpffs.formats.detect import has_frame_marks
from rpffs.formats.hfa import is_imagine
from rpffs.formats.names import can_only_be_a_frame
from rpffs.formats.toc import VOLUME_FOLDERS, match_key
from rpffs.limits import KIB
from rpffs.media.archives.tar import is_tar
from rpffs.media.archives.zip import ends_as_zip, is_zip, read_zip
from rpffs.media.base import Blob, BytesBlob
from rpffs.media.compression.compressed import unpacked
from rpffs.media.containers import container_stem, is_container
from rpffs.media.discs.disc import is_disc
from rpffs.media.discs.sectors import SYNC
from rpffs.media.index import IndexedFolder

_UNPACK = "unpack it with 7z and use the folder"
_CONVERT = "convert it to an .iso file"
_MOUNT = "mount it and use the folder"
_DECRYPT = "decrypt it"
_BY_SIGNATURE = (
    (rb"7z\xbc\xaf\x27\x1c", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a rar archive", "unpack it with unrar and use the folder"),
    (rb"MSCF\0\0\0\0", "a cab archive", _UNPACK),
    (rb"MSWIM\0", "a wim archive", _UNPACK),
    (rb"07070[127][0-9A-Fa-f]{40}", "a cpio archive", _UNPACK),
    (rb"..-lh[0-7]-", "an lha archive", _UNPACK),
    (rb"xar!\0", "a xar archive", _UNPACK),
    (rb"hsqs", "a squashfs image", _MOUNT),
    (rb"vhdxfile|conectix|KDMV|QFI\xfb|EVF\t", "a virtual disk", _MOUNT),
    (rb"LUKS\xba\xbe|encrcdsa", "an encrypted disk image", _MOUNT),
    (rb"IsZ!|DAA\0|MComprHD|CISO|ECM\0", "a packed disc image", _CONVERT),
)
# These wrap one file, whose name tells whether it matters.
_WRAPPERS = {
    "ZST": "zstd", "ZSTD": "zstd", "TZST": "zstd", "LZ4": "lz4", "LZ": "lzip", "LZO": "lzop",
    "LZMA": "xz", "TLZ": "xz", "Z": "gzip", "TAZ": "gzip", "BR": "brotli",
}  # fmt: skip
_ENCRYPTED = ("GPG", "PGP", "AGE", "ENC", "AES")
_UNFINISHED = ("PART", "PARTIAL", "CRDOWNLOAD", "FILEPART", "DOWNLOAD")
_BY_EXTENSION = {
    **dict.fromkeys(("CDI", "UIF", "MDX", "B5I", "B6I", "DMG"), ("a disc image", _CONVERT)),
    **dict.fromkeys(("VHD", "VDI"), ("a virtual disk", _MOUNT)),
    **dict.fromkeys(("ARJ", "ACE", "SIT", "SITX"), ("an archive", "unpack it and use the folder")),
    **dict.fromkeys(("7Z", "RAR"), ("an archive whose start is damaged", "copy it again")),
}
_ARCHIVES = (".7Z", ".RAR")
_PROGRAMS = (".EXE", ".SFX")
_DISKS = ("IMG", "DD", "RAW", "IMA")
_BOOT_SECTOR, _EXT_SUPERBLOCK = (b"\x55\xaa", 510), (b"\x53\xef", 1080)
_STUB_BYTES = 1024 * KIB
_BEHIND_A_STUB = re.compile(
    rb"7z\xbc\xaf\x27\x1c\0.(.{4})(.{20})|Rar!\x1a\x07(?:\0..s|\x01\0)", re.DOTALL
)
_ZIP_MEMBER = re.compile(rb"PK\x03\x04.{22}(.)\0..(?=(.{1,255}))", re.DOTALL)
_CUE_ENTRY = re.compile(
    rb'^[ \t]*(?:FILE\s+(?:"([^"\r\n]+)"|(\S+))|TRACK\s+\d+\s+(\w+))', re.MULTILINE | re.IGNORECASE
)


def is_program(key: str) -> bool:
    return key.endswith(_PROGRAMS)


def is_archive_name(key: str) -> bool:
    words = key.split(".")
    while words and (words[-1] in _WRAPPERS or words[-1] in _ENCRYPTED):
        words.pop()
    inner = ".".join(words)
    is_opened = container_stem(inner) is not None and not is_program(inner)
    return is_opened or inner.endswith(_ARCHIVES)


def why_unopened(key: str, head: HeadBlob, is_beside: Callable[[str], bool]) -> str | None:
    """A warning for an unopened file that may hold charts, or None if it needs none.

    The file is neither a frame nor an opened container. `key` is its name's `match_key`.
    """
    if key.endswith(".CUE"):
        return _cue_fault(head.head, is_beside)
    try:
        found = head.size and (_unread_kind(key, head) or _misnamed(key, head))
    except UnsupportedError as error:
        return error.cause
    return f"it is {found[0]}, so any charts in it are left out; {found[1]}" if found else None


def _unread_kind(key: str, head: HeadBlob) -> tuple[str, str] | None:
    for signature, kind, advice in _BY_SIGNATURE:
        if re.match(signature, head.head, re.DOTALL):
            return kind, advice
    inner, _, extension = key.rpartition(".")
    matters = is_archive_name(inner) or can_only_be_a_frame(inner) or "." not in inner
    if inner and matters and (tool := _WRAPPERS.get(extension)):
        return f"compressed as .{extension.lower()}", f"unpack it with {tool}"
    if inner and matters and extension in _ENCRYPTED:
        return "encrypted", _DECRYPT
    if extension in _UNFINISHED and is_archive_name(inner):
        return "an unfinished download", "fetch the rest of it"
    if extension in _DISKS and any(
        head.head.startswith(*m) for m in (_BOOT_SECTOR, _EXT_SUPERBLOCK)
    ):
        return "the image of a hard disk or memory stick", _MOUNT
    if is_program(key) and _has_archive_behind_stub(head):
        return "a self-extracting 7z or rar archive", _UNPACK
    if is_program(key) and _has_charts_behind_stub(head):
        return "a self-extracting zip whose end is missing", "copy it again"
    return _BY_EXTENSION.get(extension) if inner else None


def _has_archive_behind_stub(blob: Blob) -> bool:
    """Whether a program has a 7z or rar archive after its code.

    A program that merely handles 7z holds the signature too, but not the checksum after it.
    """
    return any(
        not match[1] or zlib.crc32(match[2]).to_bytes(4, "little") == match[1]
        for match in _BEHIND_A_STUB.finditer(blob.read(0, _STUB_BYTES))
    )


def _has_charts_behind_stub(blob: Blob) -> bool:
    """Whether a self-extracting zip that has lost its directory has charts in its local headers."""
    members = _ZIP_MEMBER.findall(blob.read(0, _STUB_BYTES))
    names = (re.split(rb"[/\\]", rest[: length[0]])[-1] for length, rest in members)
    return any(_tells_of_charts(match_key(_decoded(name))) for name in names)


def _misnamed(key: str, head: HeadBlob) -> tuple[str, str] | None:
    """What the file is and what to do, if rpffs could read it once renamed or unpacked.

    Most files are ruled out by their first bytes.
    """
    start = head.head
    if is_zip(head):
        return ("a zip archive", "end its name with .zip") if zip_holds_charts(head) else None
    if is_tar(head):
        return "a tar archive", "end its name with .tar"
    if inner := unpacked(head):
        if is_container(head):
            return "a compressed archive or disc image", "name it as one, such as a.iso.gz"
        with suppress(FormatError):
            return _compressed_kind(key, HeadBlob(BytesBlob(inner.head(HEAD_BYTES))))
    may_be_disc = start.startswith((SYNC, bytes(512))) or start[510:512] == _BOOT_SECTOR[0]
    if may_be_disc and is_disc(head):
        return "a disc image", "end its name with .iso"
    may_be_zip = start.startswith(b"MZ") or b"PK\5\6" in head.read(max(head.size - KIB, 0), KIB)
    if may_be_zip and ends_as_zip(head) and zip_holds_charts(head):
        return "a zip archive behind other data", "end its name with .zip"
    return None


def _compressed_kind(key: str, inner: HeadBlob) -> tuple[str, str] | None:
    if has_frame_marks(inner.head):
        return "a compressed frame or table of contents", "unpack it"
    if is_imagine(inner.head):
        return "a compressed IMAGINE file", "unpack it"
    found = _unread_kind(key.rpartition(".")[0], inner)
    return found and (f"{found[0]}, compressed", "unpack it")


def zip_holds_charts(blob: Blob) -> bool:
    """Whether a zip's names suggest charts. Documents and installers are zips too."""
    try:
        return _holds_charts(read_zip(blob).root)
    except FormatError:
        return False


def _holds_charts(folder: IndexedFolder) -> bool:
    return (
        any(_tells_of_charts(match_key(name)) for name in folder.files)
        or any(match_key(name) in VOLUME_FOLDERS for name in folder.folders)
        or any(map(_holds_charts, folder.folders.values()))
    )


def _tells_of_charts(key: str) -> bool:
    # Office documents hold .bin files, and a disc image so named has its cue sheet.
    is_archive = key.endswith(".CUE") or (is_archive_name(key) and not key.endswith(".BIN"))
    return is_archive or key == "A.TOC" or can_only_be_a_frame(key)


def data_files(cue: bytes) -> list[tuple[str, bool]]:
    """The files of a cue sheet that hold data tracks, and whether each starts with one."""
    files: dict[str, bool] = {}
    name, is_first = "", True
    for quoted, bare, mode in _CUE_ENTRY.findall(_narrowed(cue).replace(b"\r", b"\n")):
        if not mode:
            name, is_first = re.split(r"[/\\]", _decoded(quoted or bare))[-1], True
            continue
        if name and mode.upper().startswith(b"MODE"):
            files.setdefault(name, is_first)
        is_first = False
    return list(files.items())


def _narrowed(cue: bytes) -> bytes:
    """A cue sheet converted from UTF-16 to UTF-8 if need be, without a byte order mark.

    Where there is no mark, the zero byte of its first letter shows UTF-16.
    """
    if cue.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return cue.decode("utf-16", "replace").encode()
    if b"\0" in cue[:2]:
        return cue.decode("utf-16-le" if cue[0] else "utf-16-be", "replace").encode()
    return cue.removeprefix(codecs.BOM_UTF8)


def _decoded(name: bytes) -> str:
    """Decode a name as UTF-8, or else as Windows-1252, since most rippers run on Windows."""
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", "replace")


def _cue_fault(cue: bytes, is_beside: Callable[[str], bool]) -> str | None:
    for name, starts_with_data in data_files(cue):
        if not is_beside(name):
            return (
                f"it is the cue sheet of a disc image whose {name} is missing; put that beside it"
            )
        if not starts_with_data:
            return f"its disc image {name} starts with audio, and is not read; {_CONVERT}"
    return None
