"""Security markings. They are only ever merged upward: nothing that a source says is dropped."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

_NAMES = {
    "": "UNMARKED",
    "U": "UNCLASSIFIED",
    "R": "RESTRICTED",
    "C": "CONFIDENTIAL",
    "S": "SECRET",
    "T": "TOP SECRET",
}
_RANKS = {letter: rank for rank, letter in enumerate(_NAMES)}
_LETTERS = {name: letter for letter, name in _NAMES.items()} | {"UNCLAS": "U", "TS": "T"}
_IN_BANNER = {"codewords": "{}", "control": "{}", "release": "REL {}"}
_MOST_VALUES, _VALUES_SHOWN = 16, 8


class Marking(NamedTuple):
    classification: str = ""
    details: tuple[tuple[str, str], ...] = ()
    """Sorted pairs of field and value. A field repeats when its sources differ."""

    @property
    def is_plain(self) -> bool:
        """Whether the marking is unclassified with no caveat. A country code is not a caveat."""
        return self.classification == "U" and all(name == "country" for name, _ in self.details)

    @property
    def is_confirmed(self) -> bool:
        return UNCONFIRMED.details[0] not in self.details

    def covers(self, other: "Marking") -> bool:
        """Whether this marking already includes the classification and caveats of `other`."""
        return self == other or highest([self, other]) == self

    @property
    def text(self) -> str:
        fields = self.fields
        banner = [form.format(fields[name]) for name, form in _IN_BANNER.items() if name in fields]
        return "//".join([_NAMES.get(self.classification, self.classification), *banner])

    @property
    def fields(self) -> dict[str, str]:
        return {name: ", ".join(values) for name, values in self._values.items()}

    @property
    def _values(self) -> dict[str, list[str]]:
        values: dict[str, list[str]] = {}
        for name, value in self.details:
            values.setdefault(name, []).append(value)
        return values

    def outranks(self, other: "Marking") -> bool:
        """Whether this classification is higher, ignoring caveats.

        Unclassified does not outrank unmarked.
        """
        return _rank(self.classification) > max(_rank(other.classification), _rank("U"))

    def record(self) -> dict[str, str | None]:
        return {"classification": self.classification or None, "marking": self.text, **self.fields}

    def tags(self) -> dict[str, str]:
        """The marking as `SECURITY_*` tags.

        The banner is never shortened. A field outside it with many values, such as a mosaic's
        control numbers, gives the first few and a count of the rest.
        """
        summaries = {
            name: f"{', '.join(values[:_VALUES_SHOWN])} and {len(values) - _VALUES_SHOWN:,} more"
            for name, values in self._values.items()
            if len(values) > _MOST_VALUES and name not in _IN_BANNER
        }
        facts = self.record() | summaries
        return {f"SECURITY_{name.upper()}": value for name, value in facts.items() if value}


UNCONFIRMED = Marking("", (("unconfirmed", "YES"),))
"""Merged into a marking that may be too low, since something that bears on it cannot be read."""


def make_marking(classification: str, details: Mapping[str, str]) -> Marking:
    letter = classification.strip().upper()
    pairs = sorted((name, value) for name, value in details.items() if value)
    return Marking(_LETTERS.get(letter, letter), tuple(pairs))


def marking_in_tags(tags: Mapping[str, str]) -> Marking:
    """The reverse of `Marking.tags`."""
    fields = {
        name.removeprefix("SECURITY_").lower(): value
        for name, value in tags.items()
        if name.startswith("SECURITY_")
    }
    banner = fields.pop("marking", "")
    return make_marking(fields.pop("classification", banner), fields)


@lru_cache(maxsize=256)
def short_marking(classification: str, country: str = "", release: str = "") -> Marking:
    """A marking from the three fields that RPF headers and both kinds of TOC hold."""
    return make_marking(classification, {"country": country, "release": release})


def highest(markings: Iterable[Marking]) -> Marking:
    """The highest classification with every caveat. A letter we do not know ranks above all."""
    distinct = set(markings)
    if len(distinct) == 1:
        return distinct.pop()
    letters = {marking.classification for marking in distinct} or {""}
    top = max(letters, key=_rank)
    details = {pair for marking in distinct for pair in marking.details}
    if top not in _RANKS:
        details |= {("other_classification", letter) for letter in letters - {top, ""}}
    return Marking(top, tuple(sorted(details)))


def _rank(letter: str) -> tuple[int, str]:
    return _RANKS.get(letter, len(_RANKS)), letter
