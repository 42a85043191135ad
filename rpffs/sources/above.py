"""A folder above a SOURCE or above a link's target. Its TOC may mark the frames below."""

import os
import stat
from collections.abc import Sequence

from rpffs.formats.toc import VOLUME_FOLDERS, match_key
from rpffs.media.base import Listing
from rpffs.media.host.folder import HostFolder
from rpffs.media.host.links import Waypoint, kind_at, route_of
from rpffs.media.host.stalls import touching
from rpffs.sources.kinds import is_toc_name

LEVELS_UP = 8
_USUAL_NAMES = ("A.TOC", "a.toc", "TOC.xml", "TOC.XML", "toc.xml")


class TocsOnly(HostFolder):
    """A host folder that lists only its tables of contents."""

    @property
    def may_be_a_strangers(self) -> bool:
        """Whether the folder may be unrelated: outside the sources, and not named RPF or EPF.

        A readable TOC in such a folder counts only if it lists frames in the folder in question.
        """
        is_volume = match_key(os.path.basename(self.label)) in VOLUME_FOLDERS
        return not (is_volume or self.policy.is_in_sources(self.label))

    def list(self) -> Listing:
        routes: dict[str, Sequence[Waypoint]] = {}
        dangling, is_barred = set(), self.policy.is_own_mount
        with touching(self.label) as calls:
            try:
                names = [name for name in os.listdir(self.label) if is_toc_name(name)]
            except PermissionError:
                names = [*_USUAL_NAMES]
            for name in names:
                calls.move_to(self._prefix + name)
                *links, real = route_of(self._prefix + name, is_barred)
                if not is_barred(real.path) and kind_at(real.path) == stat.S_IFREG:
                    routes[name] = [real]
                elif links and not self.may_be_a_strangers:
                    dangling.add(name)
        self.routes, self.skipped_links = routes, frozenset(dangling)
        return Listing([], [*routes])
