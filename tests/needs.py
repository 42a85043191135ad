"""What tests need from the machine. In CI a lack is a failure; elsewhere it is a skip."""

import os
import shutil
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("RPFFS_SHARED", PROJECT.parent / "shared"))


def require(present, lack):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(lack)


def shared(relative):
    path = SHARED / relative
    require(path.exists(), f"{path} is missing; set RPFFS_SHARED to the folder that holds samples/")
    return path


def sample(relative):
    return shared(f"samples/{relative}")


def tool(name):
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    require(path, f"{name} is not installed; `make test` installs it")
    return path


def fuse():
    require(os.access("/dev/fuse", os.R_OK | os.W_OK), "/dev/fuse cannot be opened")
    tool("fusermount3")


def root():
    require(os.geteuid() == 0, "this test must run as root")
