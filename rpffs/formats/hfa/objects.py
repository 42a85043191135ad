"""Decoded objects. The file decides each item's type, so every accessor checks the type."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from rpffs.formats.hfa import damaged
from rpffs.formats.hfa.dictionary import Layout

Kind = TypeVar("Kind")


class Choice(NamedTuple):
    """An enumerated value. Real files hold numbers that their dictionary has no name for."""

    number: int
    name: str | None

    @classmethod
    def among(cls, choices: tuple[str, ...], number: int) -> "Choice":
        return cls(number, choices[number] if number < len(choices) else None)


class Rows(NamedTuple):
    """A list of objects made only of numbers, such as the table of a layer's blocks."""

    layout: Layout
    array: NDArray[Any]


class HfaObject(NamedTuple):
    label: str
    """The object's name in error messages."""
    items: Mapping[str, object]

    def integer(self, name: str) -> int:
        """An item as an unsigned integer, since producers declare counts and offsets either way."""
        value = self.items.get(name)
        return value.number if isinstance(value, Choice) else self._get(name, int) & 0xFFFFFFFF

    def real(self, name: str) -> float:
        return self._get(name, float)

    def numbers(self, name: str) -> NDArray[np.float64]:
        """An array or matrix item as a flat array, which is empty for a null pointer."""
        if self.items.get(name) is None:
            return np.empty(0)
        with np.errstate(invalid="ignore"):  # Widening a signalling NaN.
            return np.array(self._get(name, np.ndarray).real, np.float64).ravel()

    def text(self, name: str) -> str:
        """A text item, whether plain or wrapped in an Emif_String."""
        value = self.items.get(name)
        return value.text("string") if isinstance(value, HfaObject) else self._get(name, str)

    def record(self, name: str) -> "HfaObject":
        return self._get(name, HfaObject)

    def records(self, name: str) -> list["HfaObject"]:
        return [value for value in self._get(name, list) if isinstance(value, HfaObject)]

    def column(self, name: str, column: str) -> NDArray[np.uint32]:
        array = self._get(name, Rows).array
        if column not in (array.dtype.names or ()) or array.dtype[column].kind not in "iu":
            raise damaged(f"{self.label} has no {column} in its {name}")
        return array[column].astype(np.uint32)

    def _get(self, name: str, kind: type[Kind]) -> Kind:
        value = self.items.get(name)
        if not isinstance(value, kind):
            raise damaged(f"{self.label} has no usable {name}")
        return value


def stored_text(raw: bytes) -> str:
    """Decode text up to its first NUL.

    The format names no encoding: new files use UTF-8, and old ones Latin-1.
    """
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
