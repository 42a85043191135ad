"""Runs a function in a process that has little memory and processor time to spend."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from rpffs import limits
from rpffs.errors import FormatError
from tests.fuzz.using import use_source

SPARE_BYTES = 200 * limits.MIB
CPU_SECONDS = 10

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload([__name__, "pytest", "rpffs.formats.ecrg.toc"])


def _cap(lowered):
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + SPARE_BYTES,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS,) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    vars(limits).update(lowered)


def capped(function, *arguments, **lowered):
    """Past the caps it raises MemoryError or BrokenProcessPool. `lowered` replaces limits."""
    with ProcessPoolExecutor(1, _context, _cap, (lowered,)) as pool:
        return pool.submit(function, *arguments).result()


def outcome(source):
    """The paths that can be read, and the words of the refusals."""
    try:
        read, refusals = use_source(source, "cache_size=16M")
    except FormatError as error:
        read, refusals = [], [error]
    return read, [str(error) for error in refusals]
