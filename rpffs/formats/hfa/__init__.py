"""ERDAS IMAGINE files, stored in the Hierarchical File Architecture (HFA)."""

from rpffs.errors import FormatError

SIGNATURE = b"EHFA_HEADER_TAG"


def is_imagine(head: bytes) -> bool:
    """Whether a file that begins with these bytes (15 or more) is an HFA file."""
    return head.startswith(SIGNATURE)


def damaged(cause: str) -> FormatError:
    return FormatError(f"{cause}; the IMAGINE file is damaged, get a fresh copy")


def too_large(cause: str) -> FormatError:
    return FormatError(f"{cause}, which is past what rpffs reads; open it with another program")
