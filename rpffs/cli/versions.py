"""What `rpffs --version` prints."""

import importlib.util
import os
import warnings
from ctypes import c_char_p

from rpffs.runtime.foreign import declare
from rpffs.version import VERSION


def describe_versions() -> str:
    return f"rpffs {VERSION}\nlibfuse {_libfuse()}\nOpenJPEG {_openjpeg()}"


def _libfuse() -> str:
    spec = importlib.util.find_spec("pyfuse3")
    if spec is None or spec.origin is None:
        return "not found: install the Python package pyfuse3"
    try:
        # Asking through the extension finds the very library that it is linked with.
        package_version = declare(spec.origin, "fuse_pkgversion", c_char_p)
    except (OSError, AttributeError):
        return "not found: install the package fuse3"
    return str(package_version().decode())


def _openjpeg() -> str:
    # glymur would load whichever library a glymurrc in the current folder names. We stay here,
    # since that folder may be gone or closed to us.
    os.chdir("/")
    with warnings.catch_warnings(action="ignore"):
        from glymur.lib import openjp2
    if openjp2.OPENJP2 is None:
        return "not found: install the package libopenjp2-7"
    return str(openjp2.version())
