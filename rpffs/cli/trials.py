"""What `rpffs doctor` tries. A trial says what worked, or raises an error that names the remedy.

Each imports what it needs, since on a broken machine that may be what fails.
"""

import os
import platform
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from rpffs.errors import SEE_DOCTOR, Error, SetupError, as_setup_error
from rpffs.limits import MIB
from rpffs.options import Options
from rpffs.runtime.parallel import start_thread

if TYPE_CHECKING:
    from rpffs.sample import RpfFrame

Result = Literal["ok", "warning", "failed"]

_BESIDE_THE_CACHE = 256 * MIB  # The daemon's own memory, or that of a decoder.
_THREADS = 64
_FEWEST_THREADS = 8  # Below that, a mount and its readers leave no room for a decoder.
_OPEN_FILES = 256


class Outcome(NamedTuple):
    name: str
    result: Result
    message: str


def try_all(options: Options) -> Iterator[Outcome]:
    yield _outcome("python", _python, "warning")
    # Loading numpy with less than this ends the process in ways that nothing can catch.
    if (least := _outcome("memory", _least_memory, "failed")).result != "ok":
        yield least
        return
    yield _outcome("fusermount3", _fusermount, "failed" if os.geteuid() else "warning")
    yield _outcome("fuse", _fuse, "failed")
    yield _outcome("cadrg", _cadrg, "failed")
    yield _outcome("ecrg", lambda: _ecrg(options), "failed")
    yield _outcome("confinement", _confinement, "warning")
    yield _outcome("cache", lambda: _cache(options), "warning")
    yield _outcome("memory", lambda: _memory(options), "warning")
    least = _outcome("threads", lambda: _threads(_FEWEST_THREADS), "failed")
    yield _outcome("threads", _threads, "warning") if least.result == "ok" else least
    yield _outcome("files", _files, "warning")


def _outcome(name: str, trial: Callable[[], str], if_not: Result) -> Outcome:
    try:
        return Outcome(name, "ok", trial())
    except (MemoryError, ImportError, BlockingIOError) as lack:
        message = str(as_setup_error(lack))
    except (Error, OSError) as error:
        message = str(error)
    return Outcome(name, if_not, message.removesuffix(SEE_DOCTOR))


def _python() -> str:
    lacking = []
    for module, packing in (("lzma", "xz"), ("bz2", "bzip2")):
        try:
            import_module(module)
        except ModuleNotFoundError:
            lacking.append(packing)
    python = f"Python {platform.python_version()} at {sys.executable}"
    if lacking:
        raise SetupError(
            f"{python} cannot read {' or '.join(lacking)} files; unpack them, or use another Python"
        )
    return python


def _fusermount() -> str:
    from rpffs.daemon import checks

    program = checks.fusermount()
    answer = subprocess.run([program, "--version"], capture_output=True, stdin=subprocess.DEVNULL)
    if answer.returncode:
        raise SetupError(f"does not run; {checks.INSTALL_FUSE} again", file=program)
    return f"{program}, version {os.fsdecode(answer.stdout).rpartition(':')[2].strip()}"


def _chart() -> "RpfFrame":
    from rpffs.sample import Cell, FrameSpec, rpf_frame

    return rpf_frame(FrameSpec(Cell.at("CADRG", "ON", 1_000_000, 28, -42)))


def _fuse() -> str:
    from rpffs.api.mounting import mount
    from rpffs.daemon.checks import check_fuse

    check_fuse()
    chart = _chart()
    with tempfile.TemporaryDirectory(prefix="rpffs-") as source:
        Path(source, chart.name).write_bytes(chart.data)
        with mount(source, disk_cache_size=0, layout="strips") as point:
            shown = (point / f"{chart.name.replace('.', '_')}.tif").read_bytes()
    if chart.pixels.indices().tobytes() not in shown:
        raise SetupError("a mount gives wrong pixels; reinstall rpffs")
    return "mounted a chart, read it and unmounted it"


def _cadrg() -> str:
    import numpy as np

    from rpffs.formats.detect import open_frame
    from rpffs.formats.frame import Decoding, Setting
    from rpffs.index.parsing import parse_headers
    from rpffs.media.base import BytesBlob
    from rpffs.raster.base import Window
    from rpffs.raster.cache import BlockCache
    from rpffs.workers.pool import WorkerPool

    chart = _chart()
    setting = Setting(chart.name, None, None)
    with closing(WorkerPool(1)) as pool:
        job = (parse_headers.__module__, parse_headers.__name__)
        (record,) = pool.run(job, [chart.data, b""], [(setting, len(chart.data), 0, True)])
        raster = open_frame(BytesBlob(chart.data), setting).raster(
            Decoding(BlockCache(MIB), pool), 0
        )
    pixels = raster.blend(Window(0, 0, *raster.info.shape.levels[0]), 0)
    if b"CADRG" not in record or not np.array_equal(pixels, chart.rgba()):
        raise SetupError("a chart decodes to wrong pixels; reinstall rpffs and numpy")
    return "read a frame's header in a worker, and decoded its pixels"


def _ecrg(options: Options) -> str:
    from rpffs.formats.decoder import Job
    from rpffs.raster.base import Window
    from rpffs.raster.tiles import assemble
    from rpffs.workers import test_card
    from rpffs.workers.pool import WorkerPool

    whole = Window(0, 0, test_card.SIDE, test_card.SIDE)
    with closing(WorkerPool(options.workers)) as pool:
        tiles = pool.decode(Job("whole card", test_card.codestream(), whole, 0, False))
    if not test_card.is_shown_by(assemble(whole, lambda column, row: tiles[column, row])):
        raise SetupError("JPEG 2000 decodes to wrong pixels; reinstall the package libopenjp2-7")
    return "decoded a whole JPEG 2000 frame in a worker"


def _confinement() -> str:
    from rpffs.workers.pool import WorkerPool

    with closing(WorkerPool(1)) as pool, pool.borrow("rpffs") as worker:
        if lack := worker.await_greeting():
            raise SetupError(f"workers can reach files and the network: {lack}")
    return "workers have no privileges, files or network"


def _cache(options: Options) -> str:
    from rpffs.audit.findings import Findings
    from rpffs.index.disk_cache import DiskCache
    from rpffs.index.entry_files import Key

    if not options.disk_cache_size:
        return "it is turned off"
    name = Key.of(os.urandom(16), 0).name(0)
    cache = DiskCache(options.cache_dir, options.disk_cache_size, Findings())
    cache.put(name, b"trial")
    stored = cache.get(name)
    cache.remove([name])
    if not stored:
        raise SetupError("keeps nothing; set cache_dir", file=cache.folder)
    return f"{cache.folder} is private, and can be written"


def _least_memory() -> str:
    from rpffs.runtime.allocator import require_memory

    require_memory(_BESIDE_THE_CACHE)
    return "there is enough to start"


def _memory(options: Options) -> str:
    from rpffs.runtime.allocator import require_memory

    wanted = options.cache_size + _BESIDE_THE_CACHE
    advice = f"a mount may need {wanted // MIB:,} MiB; lower cache_size, or raise"
    if (allowed := min(_group_limits(), default=wanted)) < wanted:
        raise SetupError(f"{advice} the {allowed // MIB:,} MiB of this container or service")
    try:
        require_memory(wanted)
    except MemoryError:
        raise SetupError(f"{advice} `ulimit -v`") from None
    return f"a process can have {wanted // MIB:,} MiB"


def _group_limits() -> Iterator[int]:
    """These are read, since the kernel kills a process that tries them."""
    with suppress(OSError):
        group = Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip()
        for folder in (Path(group), *Path(group).parents):
            with suppress(OSError, ValueError):
                yield int(Path("/sys/fs/cgroup", folder, "memory.max").read_text())


def _threads(wanted: int = _THREADS) -> str:
    done = threading.Event()
    threads = [thread for _ in range(wanted) if (thread := start_thread(done.wait))]
    done.set()
    for thread in threads:
        thread.join()
    if len(threads) < wanted:
        raise SetupError(
            f"only {len(threads)} threads could be started, which makes a mount slow or fail; "
            "raise `ulimit -u` and `ulimit -v`, or a service's TasksMax"
        )
    return f"started {wanted} threads"


def _files() -> str:
    with ExitStack() as files:
        for count in range(_OPEN_FILES):
            try:
                files.callback(os.close, os.open(os.devnull, os.O_RDONLY))
            except OSError:
                raise SetupError(
                    f"only {count} files could be opened, and a busy mount needs {_OPEN_FILES}; "
                    "raise `ulimit -n`"
                ) from None
    return f"opened {_OPEN_FILES} files"
