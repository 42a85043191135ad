"""`make test-deb`: the package, in a root that holds only what it declares, with no network."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
import rasterio

from tests import needs
from tests.guest import debian, disks
from tests.mounted.test_real_samples import ECRG, ECRG_PIXEL, assert_position
from tests.mounting import TIMEOUT
from tests.system.sandbox import DROP_COPIED_MOUNTS, UNSHARE, become

pytestmark = [pytest.mark.root, pytest.mark.timeout(600)]  # The root must first be downloaded.

FRAME = "ecrg/00000000hh0013.lf2"
_ENTER = f'{DROP_COPIED_MOUNTS}; mount -t proc proc "$1/proc" && chroot "$@"'


def declared_dependencies(package):
    field = subprocess.check_output(["dpkg-deb", "--field", package, "Depends"], text=True)
    return [dependency.split()[0] for dependency in field.split(",")]


def run_in(root, *command):
    return subprocess.check_output(
        [*UNSHARE, "sh", "-c", _ENTER, "sh", root, *command],
        env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"},
        stdin=subprocess.DEVNULL,
        text=True,
        timeout=TIMEOUT * 2,
    )


@pytest.fixture(scope="module")
def root():
    package = disks.package()
    pristine = debian.minimal_root(declared_dependencies(package))
    with tempfile.TemporaryDirectory(prefix="rpffs-") as name:
        root = Path(name, "root")
        subprocess.run(["cp", "-a", pristine, root], check=True)
        shutil.copy(package, root / "srv/rpffs.deb")
        run_in(root, "dpkg", "--install", "/srv/rpffs.deb")
        yield root


def test_the_root_has_no_network_compiler_or_pip(root):
    devices = run_in(root, "cat", "/proc/net/dev").splitlines()[2:]
    assert [line.split()[0] for line in devices] == ["lo:"]
    programs = {path.name for path in root.glob("usr/*bin/*")}
    assert programs & {"rpffs", "cc", "gcc", "ld", "pip", "pip3"} == {"rpffs"}


def test_an_ordinary_user_exports_a_real_ecrg_frame(root):
    frames = root / "srv/frames"
    frames.mkdir()
    shutil.copy(needs.sample(FRAME), frames)
    run_in(root, "chmod", "-R", "a+rX", "/srv/frames")
    run_in(root, "useradd", "--create-home", "--user-group", "reader")
    export = ["rpffs", "export", "/srv/frames", "/home/reader/maps"]
    run_in(root, *become("reader", "--reset-env"), *export)

    (exported,) = root.glob("home/reader/maps/*.tif")
    with rasterio.open(exported) as ours, rasterio.open(needs.sample(FRAME)) as theirs:
        assert np.abs(ours.read().astype(np.int16) - theirs.read()).max() <= 1
        assert ours.crs == theirs.crs
        assert_position(ours, *ECRG[FRAME], *ECRG_PIXEL)
