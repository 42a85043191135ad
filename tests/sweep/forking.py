"""Runs the product in forks of a warm process. A new interpreter would take ten times as long."""

import contextlib
import gc
import importlib
import os
import pkgutil
import runpy
import signal
import subprocess
import sys
import time
import traceback

from PIL import Image

import rpffs

TIMEOUT = 60
HUNG = -signal.SIGALRM
_LOADED_LATE = ("importlib.resources.readers", "lxml._elementpath", "urllib.request")


def warm_up():
    names = [module.name for module in pkgutil.walk_packages(rpffs.__path__, "rpffs.")]
    for name in (*names, *_LOADED_LATE):
        if not name.endswith("__main__"):
            importlib.import_module(name)
    Image.preinit()
    gc.freeze()


def start(work, output=None):
    """A process that does `work`. With a file for its `output`, it is killed if it hangs."""
    sys.stdout.flush()
    if pid := os.fork():
        return pid
    status = 1
    try:
        if output:
            signal.alarm(TIMEOUT)
            log = os.open(output, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND)
            os.dup2(log, 1)
            os.dup2(log, 2)
        work()
        status = 0
    except SystemExit as stop:
        status = stop.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os._exit(status)


def finish(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


class ForkedModule(subprocess.Popen):
    """Runs `python -m MODULE` in a fork, which confines itself as a worker always does."""

    def _execute_child(self, arguments, *rest):
        if list(arguments[:2]) != [sys.executable, "-m"]:
            super()._execute_child(arguments, *rest)
            return
        self.pid = start(lambda: self._run(*arguments[2:]), os.devnull)
        self._child_created = True

    def __init__(self, *arguments, stdin=None, **settings):
        self.channel = stdin
        super().__init__(*arguments, stdin=stdin, **settings)

    def _run(self, module, *arguments):
        signal.set_wakeup_fd(-1)
        os.dup2(self.channel, 0)
        os.closerange(3, 1024)
        sys.argv = [module, *arguments]
        del sys.modules[module]
        runpy.run_module(module, run_name="__main__")


class SlowClock:
    """Makes the product's calls the same on a busy machine as on a quiet one.

    Time passes at a twentieth of its pace, and the library is never newer than a minute.
    """

    def __init__(self):
        self._real, self._start, self._skipped = time.monotonic, time.monotonic(), 0
        time_ns = time.time_ns
        time.monotonic, time.time_ns = self._now, lambda: time_ns() + 60 * 10**9
        time.time = lambda: time.time_ns() / 10**9

    def _now(self):
        return self._start + (self._real() - self._start) / 20 + self._skipped

    def skip(self, seconds):
        self._skipped += seconds
