"""Tells a filesystem that keeps no times, modes or attributes from one that is failing."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

_NOT_KEPT = (errno.ENODATA, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, errno.EPERM, errno.EACCES)


@contextmanager
def where_supported() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _NOT_KEPT:
            raise


def attribute(descriptor: int, name: str) -> bytes | None:
    with where_supported():
        return os.getxattr(descriptor, name)
    return None
