"""How stored names are spelled in the tree."""

import hashlib
import os
import re

from rpffs.formats.toc import bare_name

_SEPARATORS = re.compile(r"[._~]")
_VERSIONS = re.compile(r";\d*")  # Removing an extension may expose an ISO 9660 ";1".
_FIRST_PARTS = ("0", "00", "000", "001")  # `charts.zip.001` is shown as `charts`.
_LONGEST_ENDING = 6
_LONGEST_NAME = 255
_SUFFIX_LETTERS = "abcdefghjkmnpqrstuvwxyz"
_RENAMED = {"A": "TOC", "FRAMECURRENCY": "CURRENCY"}


def group_key(name: str) -> str:
    """A key that is the same for a stored name and for every name that the tree shows for it.

    Only the names of one group can collide, so a lookup need not examine the rest of a folder.
    """
    bare = _VERSIONS.sub("", name) if ";" in name else name
    first, *rest = _SEPARATORS.split(bare[:100].upper())
    for token in rest:
        if len(token) > _LONGEST_ENDING or (token.isdigit() and token not in _FIRST_PARTS):
            first += "_" + token
    return _RENAMED.get(first, first)


def in_case(text: str, case: str) -> str:
    return text.upper() if case == "upper" else text.lower()


def folder_name(stored: str, in_volume: bool, case: str) -> str:
    name = bare_name(stored)
    return in_case(name, case) if in_volume else name


def file_name(stored: str, in_volume: bool, case: str) -> str:
    name = bare_name(stored)
    if not in_volume:
        return name
    stem, extension = os.path.splitext(name)
    return in_case(stem, case) + extension.lower()


def frame_stem(stored: str, case: str) -> str:
    return in_case(bare_name(stored).replace(".", "_"), case)


def fitted(stem: str, extension: str, stored: str, collisions: int = 0) -> str:
    """The stem, with a suffix made from the stored name if it collides or has grown too long."""
    if not collisions and (len(stem) < 60 or len(os.fsencode(stem + extension)) <= _LONGEST_NAME):
        return stem
    digest = hashlib.sha256(os.fsencode(stored) + bytes([collisions % 256])).digest()
    suffix = "~" + "".join(_SUFFIX_LETTERS[byte % len(_SUFFIX_LETTERS)] for byte in digest[:4])
    while stem and len(os.fsencode(stem + suffix + extension)) > _LONGEST_NAME:
        stem = stem[:-1]
    return stem + suffix
