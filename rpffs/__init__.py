"""Military raster maps as plain GeoTIFF and JSON files.

The names in `__all__` are the whole public interface; docs/python.md describes them.
"""

import sys
from types import ModuleType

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


class _Package(ModuleType):
    """Loads each public name on first use, since the command and its workers need none."""

    def __getattr__(self, name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'rpffs' has no attribute '{name}'")
        from importlib import import_module

        return getattr(import_module(f"rpffs.api.{_HOMES[name]}"), name)

    def __setattr__(self, name: str, value: object) -> None:
        # Importing the subpackage `mount` would otherwise hide the function.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*__all__, *(name for name in vars(self) if name.startswith("__"))]


sys.modules[__name__].__class__ = _Package
