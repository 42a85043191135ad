"""A folder as it was last seen, as one immutable value with one timestamp."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from rpffs.media.base import FolderState
from rpffs.sources.contents import Contents
from rpffs.sources.revalidation import NEVER, Revalidation
from rpffs.sources.volumes import Surroundings

_SETTLING_NS = 2 * 10**9
LISTING_SECONDS = 15.0
"""How long a listing is trusted while the folder's times stay the same.

It must expire, since rclone and mergerfs do not always update those times.
"""


class Sighting(NamedTuple):
    """One look at a folder, taken at the time `at`.

    Only `state` is read at once. The contents and surroundings are carried over from the last look
    until somebody needs them fresh.
    """

    at: float
    state: FolderState
    contents: Contents = Contents([], [])
    is_listed: bool = False
    holds_until: float = NEVER
    """Until this time, an unchanged state is taken to mean unchanged contents."""
    surroundings: Surroundings = Surroundings()
    is_surrounded: bool = False
    has_series: Mapping[str, bool] = {}

    @property
    def is_old(self) -> bool:
        """Whether the folder's change time was over two seconds from the time of this look.

        Timestamps are coarse, so a folder that has just changed may change again unnoticed.
        """
        seen_ns = time.time_ns() - (time.monotonic() - self.at) * 10**9
        return abs(seen_ns - self.state.change_ns) > _SETTLING_NS

    def renewed(self, now: float, state: FolderState, revalidation: Revalidation) -> "Sighting":
        is_same = self.is_listed and now < self.holds_until and state == self.state
        holds = is_same and not revalidation.has_reloaded_since(self.at)
        return Sighting(now, state, self.contents, holds, self.holds_until, self.surroundings)

    def listed(self, contents: Contents, state: FolderState, holds_until: float) -> "Sighting":
        """This sighting with a new listing, which counts as current only if `state` still holds.

        `state` is from before the listing, during which the folder may have been seen anew.
        """
        return self._replace(
            contents=contents, is_listed=state == self.state, holds_until=holds_until
        )
