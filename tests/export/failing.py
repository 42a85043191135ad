"""Failures of the medium, for the tests of export and preview."""

import errno
import os
from contextlib import contextmanager

import pytest


@contextmanager
def failing_reads(path):
    """Every read of that file gives EIO, as a bad sector would."""
    state = os.stat(path)

    def failing(real):
        def read(descriptor, *arguments):
            if os.path.samestat(os.fstat(descriptor), state):
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return real(descriptor, *arguments)

        return read

    with pytest.MonkeyPatch.context() as patch:
        for name in "pread", "preadv":
            patch.setattr(os, name, failing(getattr(os, name)))
        yield
