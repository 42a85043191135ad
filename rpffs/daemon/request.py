"""What to mount, where and how: our own options, told apart from those of mount(8)."""

import difflib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rpffs.daemon import table
from rpffs.errors import UsageError
from rpffs.options import OPTION_TABLE, Options, make_options, unknown_name
from rpffs.runtime.problems import log

# Security labels, which the kernel takes as they are.
_LABELS = ("context", "fscontext", "defcontext", "rootcontext")

# These are applied, each unless its opposite follows it.
_RESTRICTIONS = {"noexec": "exec", "nosymfollow": "symfollow"}

# The rest of these concern mount(8) or systemd, or change nothing on a read-only mount that has no
# devices or access times. libfuse refuses most of them.
_GENERIC = frozenset(
    """
    ro rw defaults auto noauto nofail _netdev user nouser users nousers owner noowner group nogroup
    dev nodev suid nosuid exec noexec sync async dirsync atime noatime diratime nodiratime relatime
    norelatime strictatime nostrictatime lazytime nolazytime iversion noiversion mand nomand silent
    loud symfollow nosymfollow comment seclabel default_permissions
    """.split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Request:
    sources: tuple[str, ...]
    mountpoint: str
    options: Options
    fsname: str
    labels: tuple[tuple[str, str], ...]
    restrictions: frozenset[str]
    follows_device: bool
    """Whether to list the mount under its device's name, so that it is removed with the disc."""

    @property
    def premounted(self) -> bool:
        """Whether we were handed a mounted descriptor, as mount.fuse3's `drop_privileges` does."""
        return _is_descriptor(self.mountpoint)

    def fuse_options(self) -> set[str]:
        fsname = self.fsname if self.follows_device else table.as_no_device(self.fsname)
        chosen = {"ro", "nodev", "nosuid", "subtype=rpffs", f"fsname={_escape(fsname)}"}
        chosen |= self.restrictions & {"noexec"}
        chosen |= {f"{name}={_escape(label)}" for name, label in self.labels}
        if self.options.allow_other:
            # Sources are read with our rights, so only the modes keep other users out.
            chosen |= {"allow_other", "default_permissions"}
        return chosen


def make_request(
    sources: Sequence[str],
    mountpoint: str,
    settings: Mapping[str, object],
    *,
    sloppy: bool = False,
    follows_device: bool = False,
) -> Request:
    ours = {}
    for name, value in settings.items():
        if name in OPTION_TABLE:
            ours[name] = value
        elif name == "remount":
            raise UsageError("a mount's options cannot be changed; unmount and mount again")
        elif not (name in _GENERIC or name in _LABELS or name.lower().startswith("x-")):
            error = unknown_name("option", name, _candidates(name))
            if not sloppy:
                raise error
            log.warning("ignoring the %s", error)
    paths = tuple(os.path.abspath(source) for source in sources)
    return Request(
        sources=paths,
        mountpoint=mountpoint if _is_descriptor(mountpoint) else table.resolve(mountpoint),
        options=make_options(ours),
        # `mount -a` knows a line is mounted by finding its source under this name.
        fsname=os.path.commonpath(paths),
        labels=tuple((name, f'"{settings[name]}"') for name in _LABELS if name in settings),
        restrictions=_restrictions(list(settings)),
        follows_device=follows_device,
    )


def _restrictions(names: list[str]) -> frozenset[str]:
    return frozenset(
        name
        for name, opposite in _RESTRICTIONS.items()
        if name in names and opposite not in names[names.index(name) :]
    )


def _candidates(misspelt: str) -> set[str]:
    """The option names to suggest for a misspelt one. Generic options are included only if they are
    close, since they would clutter a list of all."""
    return {*OPTION_TABLE, *difflib.get_close_matches(misspelt, _GENERIC, cutoff=0.75)}


def _is_descriptor(mountpoint: str) -> bool:
    return re.fullmatch(r"/dev/fd/[0-9]+", mountpoint) is not None


def _escape(value: str) -> str:
    """Escape an option's value in octal, since pyfuse3 passes on only ASCII and libfuse
    splits at commas."""
    return "".join(
        chr(byte) if 32 < byte < 127 and byte not in b",\\" else f"\\{byte:03o}"
        for byte in os.fsencode(value)
    )
