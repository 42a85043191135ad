"""`make offline`: rpffs and all that it needs as wheels, for a machine with no network."""

import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from string import Template

HERE = Path(__file__).resolve().parent
PROJECT = HERE.parent
OFFLINE = PROJECT / "dist/offline"

_FIRST_MANYLINUX = {"manylinux1": 5, "manylinux2010": 12, "manylinux2014": 17}


def main() -> None:
    shutil.rmtree(OFFLINE, ignore_errors=True)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        _build_wheels(scratch)
        facts = _requirements(scratch)
    for template in ("README.txt", "install.sh"):
        text = Template((HERE / "offline" / template).read_text()).safe_substitute(facts)
        (OFFLINE / template).write_text(text)
    print(
        "Wrote {folder}. It fits Python {python} on {machine}, with glibc {glibc} or later and "
        "libfuse {fuse} or later ({soname}).".format(folder=OFFLINE, **facts)
    )


def _build_wheels(scratch: Path) -> None:
    # From a copy, since setuptools would pack whatever an earlier build left in the checkout.
    copy = scratch / "project"
    compiled = shutil.ignore_patterns("__pycache__", "*.so")
    shutil.copytree(PROJECT / "rpffs", copy / "rpffs", ignore=compiled)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(PROJECT / name, copy)
    subprocess.run([sys.executable, "-m", "venv", scratch / "venv"], check=True)
    pip = [str(scratch / "venv/bin/pip"), "--quiet", "--disable-pip-version-check"]
    # pip itself comes along, since it runs straight from its wheel.
    subprocess.run([*pip, "wheel", "--wheel-dir", OFFLINE, copy, "pip"], check=True)


def _requirements(scratch: Path) -> dict[str, str]:
    """What the wheels ask of a machine: by their tags, or by the symbols of those built here."""
    headers = "".join(_native_headers(scratch))
    minors = [int(minor) for minor in re.findall(r"GLIBC_2\.(\d+)", headers)]
    minors += filter(None, (_glibc_of_tag(wheel.name) for wheel in OFFLINE.glob("*.whl")))
    fuse_minors = [int(minor) for minor in re.findall(r"FUSE_3\.(\d+)", headers)]
    return {
        "python": sysconfig.get_python_version(),
        "machine": platform.machine(),
        "glibc": f"2.{max(minors)}",
        "fuse": f"3.{max(3, *fuse_minors)}",  # pyfuse3 asks for 3.3.
        "soname": re.findall(r"libfuse3\.so\.\d+", headers)[0],
    }


def _glibc_of_tag(wheel_name: str) -> int | None:
    """The minor number of the oldest glibc on which pip accepts that wheel."""
    minors = [int(minor) for minor in re.findall(r"manylinux_2_(\d+)_", wheel_name)]
    minors += [minor for tag, minor in _FIRST_MANYLINUX.items() if f"{tag}_" in wheel_name]
    return min(minors, default=None)


def _native_headers(scratch: Path) -> Iterator[str]:
    for wheel in OFFLINE.glob("*-linux_*.whl"):
        with zipfile.ZipFile(wheel) as archive:
            for member in archive.namelist():
                if member.endswith(".so"):
                    library = archive.extract(member, scratch)
                    yield subprocess.check_output(["objdump", "-p", library], text=True)


if __name__ == "__main__":
    main()
