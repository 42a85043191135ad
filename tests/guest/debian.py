"""Debian roots. Each is slow to make, so it is kept until its recipe changes."""

import hashlib
import os
import platform
import shutil
import subprocess
from pathlib import Path

from tests import needs

CACHE = Path(os.environ.get("RPFFS_GUEST_CACHE", needs.PROJECT / "build/guest"))

_SUITE = "bookworm"
_MACHINE = "linux-image-amd64 systemd-sysv udev kmod dbus-user-session libpam-systemd"
_TEST_TOOLS = "qemu-guest-agent nfs-kernel-server plocate eject procps iproute2"
_DEPENDENCIES = "python3 fuse3 libopenjp2-7 libseccomp2"
INSTALLERS = "make python3-venv"
"""For the earlier release's `make install`. They are purged before the guest boots."""
_UNUSED = [
    "/usr/share/locale",
    *(f"/lib/modules/*/kernel/{part}" for part in ("sound", "net/wireless", "net/netfilter")),
    *(f"/lib/modules/*/kernel/drivers/{part}" for part in ("gpu", "net", "media", "infiniband")),
]
# An initrd with every driver takes a minute to pack, and long to unpack under emulation.
_SMALL_INITRD = (
    'cd "$1" && mkdir -p etc/initramfs-tools/conf.d usr/share/initramfs-tools/modules.d'
    " && echo MODULES=list > etc/initramfs-tools/conf.d/guest"
    " && printf '%s\\n' virtio_pci virtio_blk crc32c_generic ext4"
    " > usr/share/initramfs-tools/modules.d/guest"
)
_RECIPE = [
    "--variant=apt",
    f"--include={_MACHINE} {_TEST_TOOLS} {_DEPENDENCIES} {INSTALLERS}",
    "--dpkgopt=force-unsafe-io",
    *(f"--dpkgopt=path-exclude={folder}/*" for folder in _UNUSED),
    f"--setup-hook={_SMALL_INITRD}",
]


def cached(name, recipe, make):
    """The folder that `make(folder)` fills, made only if there is none for this recipe."""
    folder = CACHE / f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
    if not folder.exists():
        for outdated in CACHE.glob(f"{name}-*"):
            subprocess.run(["rm", "-rf", "--one-file-system", outdated], check=True)
        draft = folder.with_suffix(".draft")
        draft.mkdir(parents=True)
        make(draft)
        shutil.move(draft, folder)
    return folder


def root():
    """The guest's Debian 12."""
    return _cached_root("debian", _SUITE, _RECIPE)


def minimal_root(packages):
    """This machine's release, with only Debian's essential packages and `packages`."""
    suite = platform.freedesktop_os_release()["VERSION_CODENAME"]
    recipe = ["--variant=essential", f"--include={' '.join(packages)}", "--dpkgopt=force-unsafe-io"]
    return _cached_root("minimal", suite, recipe)


def _cached_root(name, suite, recipe):
    return cached(name, (suite, recipe), lambda folder: _bootstrap(folder, suite, recipe)) / "root"


def _bootstrap(folder, suite, recipe):
    # Packages come the way they come to this machine.
    settings = folder / "apt.conf"
    settings.write_bytes(subprocess.check_output(["apt-config", "dump", "Acquire"]))
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", f"Release: {suite}"]
    mirror = subprocess.check_output(query, text=True).split()[:1]
    sources = [f"deb {address} {suite} main" for address in mirror]
    command = [needs.tool("mmdebstrap"), f"--aptopt={settings}", *recipe]
    subprocess.run(
        [*command, suite, folder / "root", *sources], check=True, stdin=subprocess.DEVNULL
    )
    settings.unlink()
    (folder / "root/etc/apt/apt.conf.d/99mmdebstrap").unlink()
