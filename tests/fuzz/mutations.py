"""Changes aimed at fields. Most bytes of a frame are pixels, where a change proves little."""

import math
import re
import struct

HEAD, TAIL = 6000, 700
REALS = (
    math.nan, math.inf, -math.inf, 0.0, -0.0, 5e-324, 2e-12, 1e-9, 1e-5, 0.2, 1.0, -1.0, 89.999999,
    90.0, -90.0, 180.0, -180.0, 360.0, -360.0, 999999.0, 1e308, -1e308,
)  # fmt: skip
_WORDS = (0, 1, 2, 6, 64, 255, 256, 6144, 16384, 0x7FFF, 0xFFFF, 0x7FFFFFFF, 0xFFFFFFFF)
_TEXTS = (
    b"nan",
    b"inf",
    b"-1",
    b"1e999",
    b"\x1b[2J",
    b"\0",
    b"\xff",
    b"\xb2",
    b"../",
    b"1_0",
    b" ",
)
_NUMBER = re.compile(rb"[+-][0-9]{2,3}\.[0-9]{10,11}")
_XML_VALUE = re.compile(rb'(?<==")[^"]*(?=")|(?<=>)[^<>]+(?=<)')
_XML_TEXTS = (
    b"", b"0", b"-1", b"nan", b"1:1", b"1:999 M", b"1 mm", b"9" * 5000, b"90,360", b"..\\..",
    b"&e;", b"&#x9b;", b"<a b='c'/>", b"<frame name='A'/>", b"00000000000013.Q71",
    b"00000000000013.Q79",
)  # fmt: skip
_JSON_VALUE = re.compile(rb'"[^"]*"(?!:)|-?[0-9][0-9.e+-]*|null|true|false|\[[^][]*\]')
_JSON_TEXTS = (
    b"null", b"true", b"0", b"-1", b"3", b"1.5", b"1e999", b"NaN", b"1000000000", b"9" * 30, b'""',
    b'"0"', b'"9"', b'"1/0"', b'"1e999999999"', b'"../\\u001b<"', b'"\\ud800"', b"[]", b"[[]]",
    b"{}", b"[" * 3000,
)  # fmt: skip
_DIGIT = re.compile(rb"[0-9]")


def _place(data, chance):
    """In the headers, or among the attributes that end a frame."""
    if chance.random() < 0.15:
        return chance.randrange(max(0, len(data) - TAIL), len(data))
    return chance.randrange(min(len(data), chance.choice((HEAD // 3, HEAD))))


def _word(data, chance):
    width, order = chance.choice((1, 2, 4)), chance.choice(("big", "big", "little"))
    return [(_place(data, chance), (chance.choice(_WORDS) % 256**width).to_bytes(width, order))]


def _text(data, chance):
    return [(_place(data, chance), chance.choice(_TEXTS))]


def _digits(data, chance):
    """A count, a size or a density of NITF."""
    found = _DIGIT.search(data, _place(data, chance))
    width = chance.choice((1, 1, 2, 3, 4, 5, 8, 9))
    value = chance.choice((0, 1, 3, 6, 360, 16384, 10**width - 1, chance.randrange(10**width)))
    return [(found.start(), b"%0*d" % (width, value % 10**width))] if found else []


def _coordinate(data, chance):
    """One of GEOLOB, BNDPLB, ACCPOB or SOURCB; or all that equal it, so that they still agree."""
    places = [(found.start(), found[0]) for found in _NUMBER.finditer(data, 0, 3 * HEAD)]
    return _replaced(places, chance, b"%15.8g" % chance.choice(REALS))


def _double(data, chance):
    """The same for the twelve numbers of a frame's coverage or a boundary rectangle."""
    order, head = chance.choice("><"), data[:HEAD]
    starts = [
        at
        for found in re.finditer(rb"[\x3e-\x40\xc0]", head)
        if 0 <= (at := found.start() - 7 * (order == "<")) <= len(head) - 96
        and all(1e-7 < abs(value) < 1e4 for value in struct.unpack_from(order + "3d", head, at))
    ]
    places = [(at, head[at : at + 8]) for start in starts for at in (start, start + 16)]
    return _replaced(places, chance, struct.pack(order + "d", chance.choice(REALS)))


def _replaced(places, chance, new):
    if not places:
        return []
    place, old = chance.choice(places)
    everywhere = chance.random() < 0.5
    return [(at, new) for at, value in places if at == place or (everywhere and value == old)]


def change_fields(data, chance):
    changed = bytearray(data or b"\0")
    for _ in range(chance.randint(1, 4)):
        kind = chance.choice((_word, _text, _digits, _digits, _coordinate, _double))
        for at, new in kind(bytes(changed), chance):
            changed[at : at + len(new)] = new
    if chance.random() < 0.03:
        del changed[_place(changed, chance) :]
    return bytes(changed)


def change_xml(data, chance):
    """Stays well formed, mostly: another value, or a line dropped or repeated elsewhere."""
    lines = data.splitlines(keepends=True) or [b""]
    at = chance.randrange(len(lines))
    values = list(_XML_VALUE.finditer(lines[at]))
    if values and chance.random() < 0.7:
        start, end = chance.choice(values).span()
        other = chance.choice(_XML_VALUE.findall(data))
        value = chance.choice((*_XML_TEXTS, other, change_fields(lines[at][start:end], chance)))
        lines[at] = lines[at][:start] + value + lines[at][end:]
    else:
        lines[at : at + chance.randint(0, 1)] = chance.sample(lines, chance.randint(0, 1))
    return b"".join(lines)


def change_json(data, chance):
    """Stays well formed, mostly: one value becomes another."""
    if not (values := list(_JSON_VALUE.finditer(data))):
        return data
    start, end = chance.choice(values).span()
    new = chance.choice((chance.choice(_JSON_TEXTS), chance.choice(values)[0]))
    return data[:start] + new + data[end:]
