"""Keeps exported files unreadable to anyone who may not read their sources.

A folder can give a new file another group or an ACL, so each file's actual permissions are checked.
"""

import os
import stat
from typing import NamedTuple

from rpffs.export.attributes import attribute, where_supported
from rpffs.media.access import EVERYONE, Access

TOO_OPEN = "its modes cannot be set, so people whom the sources refuse may be able to read it"


class Audience(NamedTuple):
    """Who may read one file or folder, besides its owner."""

    access: Access
    umask: int

    def mode(self, widest: int) -> int:
        """The mode to create the file with, at most `widest`. The file may still get the wrong
        group, which `excess` detects."""
        readers = self.access.readers
        allowed = 0o777 if readers == EVERYONE else 0o770 if readers & 0o040 else 0o700
        return widest & allowed & ~self.umask

    def excess(self, descriptor: int) -> int:
        """The bits of the open file's mode that let in people outside this audience."""
        state = os.fstat(descriptor)
        allowed = self.mode(0o777) | 0o700
        # With an ACL, the group's bits admit every user and group that the ACL names.
        if self.access.readers != EVERYONE and (
            state.st_gid != self.access.gid or attribute(descriptor, "system.posix_acl_access")
        ):
            allowed = 0o700
        return state.st_mode & 0o777 & ~allowed

    def enforce(self, descriptor: int) -> bool:
        """Remove the `excess` bits from the file's mode. Returns False if that cannot be done, as
        on FAT or for another user's file."""
        if not (excess := self.excess(descriptor)):
            return True
        with where_supported():
            os.fchmod(descriptor, stat.S_IMODE(os.fstat(descriptor).st_mode) & ~excess)
        return not self.excess(descriptor)
