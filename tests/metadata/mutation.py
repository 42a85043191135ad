"""Damage for the property tests."""

import json

from hypothesis import strategies as st

PIECES = [b"", b"\0", b"\xff\xff", b" ", b"-", b"9", b"0", b"nan", b"1e999", b"<", b"&", b'"']
EDITS = st.lists(
    st.tuples(
        st.integers(0, 9999),
        st.sampled_from(PIECES) | st.binary(max_size=4),
        st.sampled_from([None, None, None, 0, 1, 40, 10**6]),
    ),
    min_size=1,
    max_size=4,
)


def mutate(data, edits):
    """Each edit puts a piece in place of as many bytes, or of a stated number."""
    for place, piece, removed in edits:
        at = place * 7919 % (len(data) + 1)
        data = data[:at] + piece + data[at + (len(piece) if removed is None else removed) :]
    return data


def is_strict_json(value):
    return json.loads(json.dumps(value, allow_nan=False, ensure_ascii=False).encode()) == value
