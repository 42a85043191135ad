"""Checks what callers pass as sources and options."""

import os
from collections.abc import Iterable, Mapping

from rpffs.errors import UsageError
from rpffs.options import OPTION_TABLE


def path_texts(paths: Iterable[str | os.PathLike[str]]) -> list[str]:
    texts = []
    for path in paths:
        text = os.fsdecode(path) if isinstance(path, str | bytes | os.PathLike) else ""
        if not text or "\0" in text:
            raise UsageError(f"{path!r} is not a path; give each as a str or a Path")
        texts.append(os.path.abspath(text))
    return texts


def given(options: Mapping[str, object]) -> dict[str, object]:
    """Drop the known options that are None, so that they take their defaults."""
    return {
        name: value
        for name, value in options.items()
        if value is not None or name not in OPTION_TABLE
    }
