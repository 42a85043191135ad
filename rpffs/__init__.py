"""Military raster maps as plain GeoTIFF and JSON files.

The names in `__all__` are the whole public interface; docs/reference/python.md describes them.
"""

from rpffs.errors import Error, FormatError, SetupError, SourceError, UsageError

TYPE_CHECKING = False  # Type checkers take it as true; importing `typing` would slow every start.
if TYPE_CHECKING:
    from rpffs.api.library import Library, open
    from rpffs.api.mounting import mount
    from rpffs.api.rasters import Frame, Mosaic, Picture

__all__ = [
    "Error", "FormatError", "Frame", "Library", "Mosaic", "Picture", "SetupError", "SourceError",
    "UsageError", "mount", "open",
]  # fmt: skip

_HOMES = {
    "Frame": "rasters", "Library": "library", "Mosaic": "rasters", "Picture": "rasters",
    "mount": "mounting", "open": "library",
}  # fmt: skip


def __getattr__(name: str) -> object:
    """Loads each public name on first use, since the command and its workers need none."""
    if name not in _HOMES:
        raise AttributeError(f"module 'rpffs' has no attribute '{name}'")
    from importlib import import_module

    return getattr(import_module(f"rpffs.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
