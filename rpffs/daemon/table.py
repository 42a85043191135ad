"""The kernel's table of mounts. Reading it never touches a mount, which may be dead or stuck."""

import os
import re
from typing import NamedTuple

from rpffs.common.paths import is_within
from rpffs.errors import UsageError
from rpffs.media.host.links import resolve_links

_NO_DEVICE = "rpffs:"


class Mount(NamedTuple):
    point: str
    type: str
    source: str
    device: str
    owner: int | None  # Who mounted it, for FUSE.

    @property
    def is_rpffs(self) -> bool:
        return self.type == "fuse.rpffs"


def as_no_device(source: str) -> str:
    """Prefix a source under /dev so that it does not look like a device. systemd and eject(1)
    remove a mount whose source is a drive when its disc goes."""
    return _NO_DEVICE + source if is_within(source, "/dev") else source


def mounts() -> list[Mount]:
    with open("/proc/self/mountinfo", "rb") as lines:
        return [_parse(line) for line in lines]


def mount_at(point: str) -> Mount | None:
    """The uppermost mount on `point`, a resolved path."""
    return next((mount for mount in reversed(mounts()) if mount.point == point), None)


def rpffs_mount_at(path: str) -> Mount:
    mount = mount_at(resolve(path))
    if mount is None or not mount.is_rpffs:
        raise UsageError("not an rpffs mount point; `rpffs status` lists them", file=path)
    return mount


def resolve(path: str) -> str:
    """Resolve a path's links as the mount table would spell it, without looking into
    an rpffs mount."""
    known = mounts()

    def is_barred(real: str) -> bool:
        return any(
            is_within(real, mount.point) if mount.is_rpffs else real == mount.point
            for mount in known
        )

    return resolve_links(path, is_barred)


def _parse(line: bytes) -> Mount:
    fields = line.rstrip(b"\n").split(b" ")
    kind, source, options = fields[fields.index(b"-", 6) + 1 :][:3]
    owner = re.search(rb"(?:^|,)user_id=(\d+)", options)
    return Mount(
        point=_unescape(fields[4]),
        type=_unescape(kind),
        source=_unescape(source).removeprefix(_NO_DEVICE if kind == b"fuse.rpffs" else ""),
        device=fields[2].decode(),
        owner=int(owner[1]) if owner else None,
    )


def _unescape(field: bytes) -> str:
    return os.fsdecode(re.sub(rb"\\([0-3][0-7]{2})", lambda code: bytes([int(code[1], 8)]), field))
