"""The one option table, behind `-o`, fstab, service configurations, `export` and the Python API."""

import difflib
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from rpffs.errors import UsageError
from rpffs.limits import GIB, MIB

_MOST_WORKERS = 256
_LOOSE_PART = re.compile(r"[-+]?[0-9.]+|[A-Z][A-Z0-9]")
_LEGACY = {"sheets": True, "layout": "strips", "color": "rgb", "worldfiles": True}


def _flag(text: str) -> bool:
    if text.lower() in ("true", "yes", "on", "1"):
        return True
    if text.lower() in ("false", "no", "off", "0"):
        return False
    raise ValueError("true or false")


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d{1,18}(?:\.\d{1,9})?) ?(?:([KMGT])i?)?B?", text, re.I | re.ASCII)
    if not match:
        raise ValueError("a size such as 512M or 2G")
    return int(float(match[1]) * (1 << 10 * " KMGT".index((match[2] or " ").upper())))


def _whole(text: str, low: int, high: int, wanted: str) -> int:
    if not re.fullmatch(r"[0-9]{1,10}", text) or not low <= int(text) <= high:
        raise ValueError(wanted)
    return int(text)


def _workers(text: str) -> int:
    return _whole(text, 1, _MOST_WORKERS, f"a number from 1 to {_MOST_WORKERS}")


def _owner(text: str) -> int:
    return _whole(text, 0, 2**32 - 2, "a numeric id, as `id` prints it")


def _umask(text: str) -> int:
    if not re.fullmatch(r"0?[0-7]{1,3}", text):
        raise ValueError("octal digits such as 027")
    return int(text, 8)


def _folder(text: str) -> str:
    if not text or "\0" in text:
        raise ValueError("the path of a folder")
    return os.path.abspath(os.path.expanduser(text))


def _one_of(*choices: str) -> Callable[[str], str]:
    def choose(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(" or ".join(choices))
        return text.lower()

    return choose


def _bbox(text: str) -> tuple[float, float, float, float]:
    wanted = "WEST:SOUTH:EAST:NORTH in degrees and with colons, such as -86:32:-84:34"
    try:
        west, south, east, north = map(float, text.split(":"))
    except ValueError:
        raise ValueError(wanted) from None
    if not (-90 <= south <= north <= 90 and -180 <= west <= 180 and -180 <= east <= 180):
        raise ValueError(wanted)
    return west, south, east, north


def _series(text: str) -> frozenset[str]:
    if not re.fullmatch(r"[A-Za-z0-9]{2}(:[A-Za-z0-9]{2})*", text):
        raise ValueError("two-character series codes, such as ON or ON:TP")
    return frozenset(text.upper().split(":"))


def _option(
    section: str, default: object, parse: Callable[[str], object], syntax: str, meaning: str
) -> Any:
    facts = {"section": section, "parse": parse, "syntax": syntax, "meaning": meaning}
    return field(default=default, metadata=facts)


def _switch(section: str, meaning: str) -> Any:
    return _option(section, False, _flag, "", meaning)


def _choice(section: str, choices: str, meaning: str) -> Any:
    """The first of the `choices` is the default."""
    return _option(section, choices.split("|")[0], _one_of(*choices.split("|")), choices, meaning)


_SHOWN = "Options for what is shown (-o)"
_FORM = "Options for the files' form (-o; the first choice is the default)"
_SPEED = "Options for caches and speed (-o)"
_MOUNT = "Options that only a mount heeds (-o)"


@dataclass(frozen=True)
class Options:
    bbox: tuple[float, float, float, float] | None = _option(
        _SHOWN, None, _bbox, "W:S:E:N", "Show only the frames that overlap this box, in degrees."
    )
    series: frozenset[str] | None = _option(
        _SHOWN, None, _series, "ON:TP", "Show only these series."
    )
    mosaics: str = _choice(
        _SHOWN,
        "all|series|none",
        "Which mosaics to show: all, which is the default, one for each series, or none. "
        "With none there is no atlas either.",
    )
    sheets: bool = _switch(_SHOWN, "Add sheets/, which has each series cut into small TIFFs.")
    legacy: bool = _switch(
        _SHOWN, "Suit old programs. It is short for sheets,layout=strips,color=rgb,worldfiles."
    )
    tiles: bool = _switch(_SHOWN, "Add tiles/, which has the atlas as the tiles of a web map.")
    worldfiles: bool = _switch(_SHOWN, "Add a world file and a .prj beside each picture.")
    metadata: bool = _switch(_SHOWN, "Add a .json with its headers beside each frame.")
    originals: bool = _switch(_SHOWN, "Also show frames and TOCs as they are stored.")
    follow_symlinks: bool = _switch(_SHOWN, "Follow links that lead out of the sources.")

    format: str = _choice(_FORM, "tif|img", "Show frames and sheets as GeoTIFF or ERDAS IMAGINE.")
    layout: str = _choice(
        _FORM, "tiles|strips", "How a TIFF holds its pixels. Some old programs know only strips."
    )
    color: str = _choice(
        _FORM,
        "native|rgb|rgba",
        "Keep palettes and greys, or turn every picture into RGB, without or with alpha.",
    )
    case: str = _choice(_FORM, "upper|lower", "How frames, mosaics and sheets are spelt.")
    strict: bool = _switch(
        _FORM, "Give an error for a damaged frame in a mosaic, instead of leaving a hole."
    )
    umask: int | None = _option(
        _FORM, None, _umask, "OCTAL",
        "Set a mount's modes from this mask, instead of from the sources. In an export it only "
        "narrows them.",
    )  # fmt: skip

    cache_size: int = _option(
        _SPEED, 256 * MIB, _size, "SIZE", "How much memory decoded pixels may take (256M)."
    )
    cache_dir: str | None = _option(
        _SPEED, None, _folder, "DIR", "Where the index and the overviews are kept (~/.cache/rpffs)."
    )
    disk_cache_size: int = _option(
        _SPEED, GIB, _size, "SIZE", "How large that disk cache may grow (1G). 0 turns it off."
    )
    cache_marked: str = _choice(
        _SPEED,
        "none|unclassified|all",
        "Which marked frames may be kept in the disk cache: none, which is the default, "
        "unclassified ones with a caveat, or all.",
    )
    shared_cache: str | None = _option(
        _SPEED, None, _folder, "DIR", "Also read the cache that `rpffs warm --into DIR` wrote."
    )
    workers: int = _option(
        _SPEED, len(os.sched_getaffinity(0)), _workers, "N",
        "How many processes decode at once (one for each core).",
    )  # fmt: skip

    warm: bool = _switch(_MOUNT, "Fill the disk cache in the background.")
    wait_for_sources: bool = _switch(
        _MOUNT, "Mount even if a source is absent, and show it when it comes."
    )
    allow_other: bool = _switch(_MOUNT, "Let other users in, as far as the files' modes allow.")
    uid: int | None = _option(_MOUNT, None, _owner, "N", "Show this owner on every file.")
    gid: int | None = _option(_MOUNT, None, _owner, "N", "Show this group on every file.")

    @cached_property
    def presentation(self) -> tuple[tuple[str, object], ...]:
        """The options that change files' bytes, as far as they differ from the defaults."""
        names = ("case", "format", "layout", "color", "strict", "bbox", "series")
        chosen = ((name, getattr(self, name)) for name in names)
        return tuple(
            (name, sorted(value) if isinstance(value, frozenset) else value)
            for name, value in chosen
            if value != getattr(Options, name)
        )


OPTION_TABLE = {option.name: option.metadata for option in fields(Options)}


def split_options(texts: Iterable[str]) -> dict[str, object]:
    """Split `-o` arguments into names and values. A bare name is True; `\\,` is a comma."""
    settings: dict[str, object] = {}
    for text in texts:
        for item in re.findall(r'(?:\\.|"[^"]*"|[^,])+', text, re.DOTALL):
            name, equals, value = item.partition("=")
            if len(value) > 1 and value[0] == value[-1] == '"':
                value = value[1:-1]
            settings.pop(name.strip(), None)  # Its last place counts, as well as its last value.
            settings[name.strip()] = value.replace("\\,", ",") if equals else True
    return settings


def make_options(settings: Mapping[str, object]) -> Options:
    """Check settings given as `-o` text, or as the numbers and lists of TOML and Python."""
    values: dict[str, Any] = {}
    for name, value in settings.items():
        values[name] = _value(name, value)
        if name == "legacy" and values[name]:
            values |= _LEGACY
    return Options(**values)


def overridden(settings: Mapping[str, object], later: Mapping[str, object]) -> dict[str, object]:
    """Both, in an order in which `later` also overrides the parts of `legacy`."""
    return {name: value for name, value in settings.items() if name not in later} | dict(later)


def value_parts(value: object) -> Collection[object]:
    """What `-o` would join with colons."""
    return value if isinstance(value, list | tuple | set | frozenset) else [value]


def unknown_name(kind: str, name: str, known: Iterable[str]) -> UsageError:
    if kind == "option" and _LOOSE_PART.fullmatch(name):
        return UsageError(
            f"unknown option '{name}'; commas separate options, so join the parts of a value with "
            "colons, as in bbox=-86:32:-84:34 or series=ON:TP"
        )
    names = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1)
    advice = f"did you mean '{nearest[0]}'?" if nearest else f"use one of {', '.join(names)}"
    return UsageError(f"unknown {kind} '{name}'; {advice}")


def _is_plain(part: object) -> bool:
    """`str` fails on deep nesting and on thousands of digits, both of which TOML can spell."""
    return abs(part) < 1 << 64 if isinstance(part, int) else not isinstance(part, dict | list)


def _value(name: str, value: object) -> Any:
    if name not in OPTION_TABLE:
        raise unknown_name("option", name, OPTION_TABLE)
    option = OPTION_TABLE[name]
    if isinstance(value, bool) and option["syntax"]:
        raise UsageError(f"option '{name}' needs a value: write {name}={option['syntax']}")
    if name == "umask" and isinstance(value, int):
        # 27 and 0o27 cannot be told apart here, and a wrong mask opens files to others.
        raise UsageError("option 'umask' must be text, such as \"027\", to be read as octal")
    parts = value_parts(value)
    if not all(map(_is_plain, parts)):
        raise UsageError(f"option '{name}' cannot be a table, a nested list or so long a number")
    text = ":".join(map(str, parts)).strip()
    try:
        return option["parse"](text)
    except ValueError as wanted:
        raise UsageError(f"option '{name}' cannot be '{text}': give {wanted}") from None
