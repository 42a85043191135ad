"""Formats text for people, and escapes text from a source so that it is safe to display."""


def printable(text: str) -> str:
    """Spell out control characters and undecodable bytes, as in `\\x1b`."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else _escape(char) for char in text)


def printable_ascii(text: str) -> str:
    return printable(text).encode("ascii", "backslashreplace").decode()


def _escape(char: str) -> str:
    code = ord(char)
    if 0xDC80 <= code <= 0xDCFF:  # A byte that os.fsdecode could not decode.
        code -= 0xDC00
    return f"\\x{code:02x}" if code < 0x100 else char.encode("unicode_escape").decode()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def size_text(size: int) -> str:
    power = min(max((size.bit_length() - 1) // 10, 1), 5)
    return f"{size / 1024**power:,.1f} {' KMGTP'[power]}iB"


def field_text(raw: bytes) -> str:
    """The text of a fixed-width field, which producers pad on either side with blanks or NULs."""
    return raw.strip(b" \0").decode("latin-1")


def kept_out_line(count: int) -> str:
    return (
        f"{counted(count, 'marked frame')} left out of the disk cache, and read again on each "
        "mount; cache_marked=unclassified lets in unclassified ones, and cache_marked=all every one"
    )
