"""Strict JSON in UTF-8, in which text from a source can neither break a parser nor a terminal."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

_compact = json.JSONEncoder(ensure_ascii=False, allow_nan=False, check_circular=False).encode
_UNSAFE = re.compile("[\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def _escape(match: re.Match[str]) -> str:
    code = ord(match[0])
    # A lone surrogate, which stands for an undecodable byte, is not text: many parsers refuse it.
    return f"\\\\x{code & 0xFF:02x}" if code >= 0xD800 else f"\\u{code:04x}"


def _safe(text: str) -> str:
    return text if text.isascii() and "\x7f" not in text else _UNSAFE.sub(_escape, text)


def json_text(record: Mapping[str, Any]) -> str:
    return _safe(json.dumps(record, ensure_ascii=False, allow_nan=False, indent=2)) + "\n"


def json_with_list(
    head: Mapping[str, Any], key: str, items: Iterable[Mapping[str, Any]], tail: Mapping[str, Any]
) -> Iterator[bytes]:
    """Yield a JSON object made of `head`, then the list `key` with an item to a line, then `tail`.

    `tail` is read only after the last item, so it may be filled in meanwhile.
    """
    yield f'{json_text(head)[:-3]},\n  "{key}": ['.encode()
    separator = "\n    "
    for item in items:
        yield (separator + _safe(_compact(item))).encode()
        separator = ",\n    "
    yield ("\n  ]" + (f",{json_text(tail)[1:]}" if tail else "\n}\n")).encode()
