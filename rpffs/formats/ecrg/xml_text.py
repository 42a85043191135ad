"""Turns an XML file, as any editor saved it, into text that is safe to parse.

Line numbers are kept. Of a DOCTYPE only plain-text entities remain, so nothing can be loaded
from outside, and the malformed DTD that MIL-PRF-32283 prints does no harm.
"""

import codecs
import re
from contextlib import suppress

from rpffs import limits
from rpffs.errors import FormatError
from rpffs.runtime.problems import Notice

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,80}?encoding\s*=\s*[\"']\s*([\w.:-]{1,40})", re.I)
# Codecs outside these families are not character sets, or do not extend ASCII.
_CODE_PAGE = re.compile(
    r"cp(125[013-8]|437|8[5-7]\d|9[345]\d)$|iso8859-(?!1$)|koi8|mac-|shift_jis|euc_|gb|big5"
)
_PROLOG_PART = re.compile(r"[\s\ufeff]+|<!--.*?-->|<\?.*?\?>", re.DOTALL)
_QUOTED = r"\"[^\"]*+\"|'[^']*+'"
# Atomic groups, since possessive repeats of a group match wrongly before Python 3.11.5.
_DOCTYPE = re.compile(
    rf"<!DOCTYPE(?>(?:[^\[>\"']++|{_QUOTED})*)"
    rf"(?:\[(?P<subset>(?>(?:<!--.*?-->|{_QUOTED}|[^\]\"'<]++|<(?!!--))*))\]\s*+)?>",
    re.I | re.DOTALL,
)
_PLAIN_ENTITY = re.compile(
    r"<!--.*?(?:-->|\Z)|<!ENTITY\s++(?P<name>[A-Za-z_][\w.-]*+)\s++(?P<quote>[\"'])"
    r"(?P<value>(?>(?:[^&<%\"']++|(?!(?P=quote))[\"']|&(?:amp|lt|gt|quot|apos);"
    r"|&\#(?!0*(?:38|60);|x0*(?:26|3[cC]);)\w+;)*))(?P=quote)\s*+>",
    re.ASCII | re.DOTALL,
)
_REFERENCE = re.compile(r"&([\w.-]++);")


def xml_text(data: bytes) -> tuple[str, list[Notice]]:
    if len(data) > limits.TOC_BYTES:
        raise FormatError(f"the file is larger than the limit of {limits.TOC_BYTES:,} bytes")
    text, notices = _decode(data)
    # Discs pad files with NULs, and DOS tools end them with Ctrl-Z.
    text = text.rstrip("\0\x1a \t\r\n")
    if not text.strip("\ufeff"):
        raise FormatError("the file is empty; copy it from the disc again")
    return _with_safe_prolog(text if "\n" in text else text.replace("\r", "\n")), notices


def _decode(data: bytes) -> tuple[str, list[Notice]]:
    """Decode the file, trusting its bytes over its XML declaration.

    Editors change the encoding and leave the declaration as it was.
    """
    for encoding in _UNICODE:
        if data.startswith(tuple(first.encode(encoding) for first in "\ufeff< \t\r\n")):
            return _decode_as(data, encoding), []
    if data.startswith(codecs.BOM_UTF8):
        return _decode_as(data, "utf-8"), []
    with suppress(UnicodeDecodeError):
        return data.decode(), []
    declared = _declared_encoding(data)
    if _CODE_PAGE.match(declared):
        return _decode_as(data, declared), []
    if declared in ("cp1252", "iso8859-1"):
        return _decode_as(data, "cp1252"), []
    if not data.decode(errors="ignore").isascii():
        return _decode_as(data, "utf-8"), []  # Damaged UTF-8: this names the line.
    message = "the file is not UTF-8 and names no code page, so it was read as Windows-1252"
    return _decode_as(data, "cp1252"), [Notice("xml-encoding", message)]


def _declared_encoding(data: bytes) -> str:
    if match := _DECLARED.match(data):
        with suppress(LookupError):
            return codecs.lookup(match[1].decode()).name
    return ""


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = f"byte {data[error.start]:#04x} is not {encoding} text; save the file as UTF-8"
        raise FormatError(f"line {line}: {cause}") from None


def _with_safe_prolog(text: str) -> str:
    at = 0
    while part := _PROLOG_PART.match(text, at, limits.XML_PROLOG_BYTES):
        at = part.end()
    entities = ""
    if text[at : at + 9].upper() == "<!DOCTYPE":
        doctype = _DOCTYPE.match(text, at, limits.XML_PROLOG_BYTES)
        if not doctype:
            line = text.count("\n", 0, at) + 1
            raise FormatError(f"line {line}: the DOCTYPE is too long or does not end; delete it")
        entities, at = _plain_entities(doctype["subset"] or "", text), doctype.end()
    # With our DOCTYPE always first, any that escaped this scan is a syntax error.
    return f"<!DOCTYPE root [{entities}]>" + "\n" * text.count("\n", 0, at) + text[at:]


def _plain_entities(subset: str, text: str) -> str:
    """The entity declarations that hold neither markup nor other entities, joined on one line."""
    found = [match for match in _PLAIN_ENTITY.finditer(subset) if match["name"]]
    if not found:
        return ""
    sizes = {match["name"]: len(match["value"]) for match in reversed(found)}
    if sum(sizes.get(use[1], 0) for use in _REFERENCE.finditer(text)) > limits.XML_ENTITY_BYTES:
        raise FormatError(
            f"entities expand past the limit of {limits.XML_ENTITY_BYTES:,} bytes; spell them out"
        )
    return re.sub(r"\r\n?|\n", " ", "".join(match[0] for match in found))
