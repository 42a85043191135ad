"""Refuses, with a reason, what would fail obscurely or hang once mounted."""

import os
import shutil
import stat

from rpffs.common.paths import is_within
from rpffs.daemon import table
from rpffs.daemon.request import Request
from rpffs.daemon.swapped import check_not_swapped
from rpffs.errors import SetupError, UsageError
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.waiting import ABSENT_AFTER_SECONDS

INSTALL_FUSE = "install the package fuse3 (`sudo apt install fuse3`)"
APPARMOR = (
    "AppArmor may let fusermount3 work only below your home, /mnt, /media and /tmp, as on Ubuntu "
    "25.04; mount there, or allow this folder in /etc/apparmor.d/local/fusermount3"
)


def check_paths(request: Request) -> None:
    check_sources(request)
    if not request.premounted:
        _check_mountpoint(request.mountpoint)
        check_overlap(request)


def check_sources(request: Request) -> None:
    if request.options.wait_for_sources:
        return
    for source in request.sources:
        try:
            os.stat(source)
        except OSError as error:
            advice = "check the path, or add -o wait_for_sources if it comes later"
            cause = f"cannot open this source: {error.strerror}; {advice}"
            raise UsageError(cause, file=source) from None


def check_not_mounted(point: str) -> None:
    mount = table.mount_at(point)
    # Any other type may be mounted over: under an automounter, autofs is always there.
    if mount and mount.is_rpffs:
        raise UsageError(
            f"{mount.source} is already mounted here; run `rpffs unmount` on it first", file=point
        )


def _check_mountpoint(point: str) -> None:
    check_not_mounted(point)
    try:
        mode = os.stat(point).st_mode
    except FileNotFoundError:
        raise UsageError("no such mount point; create it with mkdir", file=point) from None
    except OSError as error:
        raise UsageError(f"cannot use this mount point: {error.strerror}", file=point) from None
    if not stat.S_ISDIR(mode):
        raise UsageError("the mount point must be a folder, and comes last", file=point)
    if os.geteuid() != 0 and not os.access(point, os.W_OK):
        raise UsageError("you may mount only on a folder that you can write to", file=point)


def check_overlap(request: Request) -> None:
    """Refuse a mount point that overlaps a source or hides the cache. The daemon would deadlock if
    it had to look into its own mount."""
    point = request.mountpoint
    advice = "choose another mount point"
    # An awaited source may hang, as a share does whose server is down.
    patience = ABSENT_AFTER_SECONDS if request.options.wait_for_sources else None
    reals = parallel_map(os.path.realpath, request.sources, seconds=patience)
    for source, answer in zip(request.sources, reals, strict=True):
        real = answer or source
        if is_within(point, real):
            raise UsageError(f"the mount point is inside the source {source}; {advice}", file=point)
        if is_within(real, point) or is_within(source, point):
            raise UsageError(f"the mount would hide the source {source}; {advice}", file=point)
    parallel_map(check_not_swapped, [request], seconds=patience)
    cache = request.options.cache_dir
    if cache and is_within(os.path.realpath(cache), point):
        raise UsageError(f"the mount would hide cache_dir {cache}; {advice}", file=point)


def check_fuse() -> None:
    if not os.path.exists("/dev/fuse"):
        raise SetupError(
            f"there is no /dev/fuse; {INSTALL_FUSE} and run `sudo modprobe fuse`, give a container "
            "`--device /dev/fuse --cap-add SYS_ADMIN`, or use `rpffs export`, which needs no FUSE"
        )
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        raise SetupError(
            "you may not open /dev/fuse; run `sudo chmod 666 /dev/fuse`, which is the mode that "
            "the package fuse3 gives it at each boot"
        )
    if os.geteuid() != 0:
        fusermount()


def fusermount() -> str:
    """The path of fusermount3, which mounts and unmounts for ordinary users. The default path is
    searched too, since mount(8) leaves us no PATH."""
    program = shutil.which("fusermount3") or shutil.which("fusermount3", path=os.defpath)
    if program is None:
        raise SetupError(f"fusermount3 is missing; {INSTALL_FUSE}")
    return program
