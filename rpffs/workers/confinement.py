"""Shuts a worker in before it sees a byte of a source: no privileges, no files, no network."""

import errno
import os
import signal
import struct
import sys
from contextlib import suppress
from ctypes import c_char_p, c_int, c_ulong

from rpffs.runtime.foreign import from_libc

_NOBODY = 65534
_PR_SET_PDEATHSIG, _PR_SET_DUMPABLE, _PR_SET_NO_NEW_PRIVS = 1, 4, 38
_CAPABILITY_VERSION = 0x20080522
_CLONE_THREAD = 0x10000

# Memory, threads, clocks, signal handlers, and the socket that it already has.
_ALLOWED = """
    brk mmap mmap2 mremap munmap mprotect madvise mbind futex futex_time64 rseq set_robust_list
    sched_yield sched_getaffinity getrandom getpid gettid exit exit_group restart_syscall
    clock_gettime clock_gettime64 clock_nanosleep gettimeofday getrusage rt_sigaction rt_sigprocmask
    rt_sigreturn sigreturn sigaltstack read write close recv recvfrom sendmsg select _newselect
    pselect6 pselect6_time64 poll ppoll
""".split()  # noqa: SIM905

_capset = from_libc("capset", c_int, c_char_p, c_char_p)
_prctl = from_libc("prctl", c_int, c_int, c_ulong, c_ulong, c_ulong, c_ulong)


def follow(parent: int) -> None:
    """Have the kernel kill this process when its parent ends, even if it is stopped or hung."""
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
    if os.getppid() != parent:
        sys.exit()


def drop_privileges() -> None:
    if 0 in os.getresuid():
        with suppress(OSError):  # A user namespace may know no other user.
            os.setgroups([])
        with suppress(OSError):
            os.setresgid(_NOBODY, _NOBODY, _NOBODY)
            os.setresuid(_NOBODY, _NOBODY, _NOBODY)
    _capset(struct.pack("II", _CAPABILITY_VERSION, 0), bytes(24))
    _prctl(_PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
    # Nobody else of that user may read the charts in our memory, and no core file may hold them.
    _prctl(_PR_SET_DUMPABLE, 0, 0, 0, 0)


class SystemCallFilter:
    """A seccomp filter. Build it while files can still be read, and apply it last."""

    def __init__(self) -> None:
        """Raises OSError or RuntimeError without libseccomp."""
        import pyseccomp

        self._filter = rules = pyseccomp.SyscallFilter(pyseccomp.ERRNO(errno.EPERM))
        rules.set_attr(pyseccomp.Attr.CTL_TSYNC, 1)
        for call in _ALLOWED:
            with suppress(OSError):  # This architecture, or this libseccomp, does not know it.
                rules.add_rule(pyseccomp.ALLOW, call)
        flags = 1 if os.uname().machine.startswith("s390") else 0
        a_thread = pyseccomp.Arg(flags, pyseccomp.MASKED_EQ, _CLONE_THREAD, _CLONE_THREAD)
        rules.add_rule(pyseccomp.ALLOW, "clone", a_thread)
        rules.add_rule(pyseccomp.ALLOW, "tgkill", pyseccomp.Arg(0, pyseccomp.EQ, os.getpid()))
        with suppress(OSError):  # A filter cannot see clone3's flags; ENOSYS makes glibc use clone.
            rules.add_rule(pyseccomp.ERRNO(errno.ENOSYS), "clone3")

    def apply(self) -> None:
        """Raises OSError on a kernel without seccomp filters."""
        self._filter.load()
