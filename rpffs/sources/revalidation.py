"""The one place that decides when a source is looked at again. Nothing is polled."""

import math
import time

TRUSTED_SECONDS = 1.0
NEVER = -math.inf
"""The `seen` time of something that has never been looked at."""


class Revalidation:
    """Decides when a look is too old. Each `seen` is the `time.monotonic()` of a look."""

    def __init__(self) -> None:
        self._invalidated = NEVER
        self._reloaded = NEVER

    def is_due(self, seen: float, trusted_seconds: float = TRUSTED_SECONDS) -> bool:
        return seen <= self._invalidated or seen < time.monotonic() - trusted_seconds

    def has_reloaded_since(self, seen: float) -> bool:
        return seen <= self._reloaded

    def invalidate(self) -> None:
        """Something may have changed: look at everything again before it is next used."""
        self._invalidated = time.monotonic()

    def reload(self) -> None:
        """Like `invalidate`, but also list every folder afresh, whatever its times say."""
        self._invalidated = self._reloaded = time.monotonic()
