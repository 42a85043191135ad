"""The only way from rpffs into a C library.

Left to itself, ctypes takes every argument and result for a C int, which cuts a pointer to 32 bits.
"""

import ctypes
from collections.abc import Callable
from typing import Any

_INPUT = (1,)


def declare(
    library: ctypes.CDLL | str | None, name: str, restype: Any, *argtypes: Any
) -> Callable[..., Any]:
    """A function of a library, which may be given by its path. None is the C library.

    Raises OSError if the library cannot be loaded, and AttributeError if it lacks the function.
    """
    loaded = library if isinstance(library, ctypes.CDLL) else ctypes.CDLL(library)
    # With a flag for each argument, ctypes also refuses arguments beyond those declared.
    return ctypes.CFUNCTYPE(restype, *argtypes)((name, loaded), (_INPUT,) * len(argtypes))


def from_libc(name: str, restype: Any, *argtypes: Any) -> Callable[..., Any]:
    """Declare a C library function. If it is missing, calls return -1, as failed calls do."""
    try:
        return declare(None, name, restype, *argtypes)
    except AttributeError:
        return lambda *_: -1
