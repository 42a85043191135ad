"""Debian's QGIS and MapServer, each with no network."""

import contextlib
import io
import json
import os
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from tests import needs
from tests.mounting import TIMEOUT, stop

SIDE = 400


class Scene(NamedTuple):
    crs: str
    extent: tuple[float, float, float, float]


def offline(*command):
    as_root = [] if os.geteuid() == 0 else ["--map-current-user"]
    return [needs.tool("unshare"), "--net", *as_root, *map(str, command)]


def settings(home):
    """As on a new desktop: nothing of ours, such as the PROJ data of the rasterio wheel."""
    names = ("HOME", "XDG_RUNTIME_DIR")
    return dict.fromkeys(names, str(home)) | {"PATH": os.defpath, "LANG": "C.UTF-8"}


def colours(file):
    with Image.open(file) as picture:
        return np.asarray(picture.convert("RGB"), int)


class Qgis:
    def __init__(self, process, home):
        self._process, self._home = process, home
        self.pid = process.pid

    def ask(self, action, **arguments):
        print(json.dumps({"action": action, **arguments}, default=str), file=self._process.stdin)
        self._process.stdin.flush()
        answer = self._process.stdout.readline()
        assert answer, (self._home / "log").read_text()
        return json.loads(answer)

    def add(self, path):
        return self.ask("add", path=path)

    def draw(self, scene):
        self.ask("draw", **scene._asdict(), side=SIDE, out=self._home / "map.png")
        return colours(self._home / "map.png")


@contextlib.contextmanager
def running_qgis(home):
    bindings = Path("/usr/lib/python3/dist-packages/qgis")
    needs.require(bindings.exists(), "python3-qgis is missing; `make test-desktop` installs it")
    with (
        open(home / "log", "w") as log,
        subprocess.Popen(
            offline("/usr/bin/python3", Path(__file__).with_name("in_qgis.py")),
            env=settings(home) | {"QT_QPA_PLATFORM": "offscreen"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
        ) as process,
    ):
        try:
            yield Qgis(process, home)
        finally:
            stop(process)


def wms(mapfile, home, **request):
    """The body of MapServer's answer to one WMS 1.1.1 request."""
    (home / "mapserver.conf").write_text('CONFIG ENV MS_MAP_PATTERN "." END END')
    query = {"map": mapfile, "service": "WMS", "version": "1.1.1", **request}
    text = "&".join(f"{name}={value}" for name, value in query.items())
    own = {"MAPSERVER_CONFIG_FILE": "mapserver.conf", "SERVER_NAME": "localhost"}
    return subprocess.run(
        offline(needs.tool("mapserv"), "-nh", f"QUERY_STRING={text}"),
        env=settings(home) | own | {"SERVER_PORT": "80", "SCRIPT_NAME": "/wms"},
        cwd=home,
        capture_output=True,
        timeout=TIMEOUT,
        check=True,
    ).stdout


def wms_map(mapfile, home, scene, layers):
    body = wms(
        mapfile, home, request="GetMap", layers=layers, styles="", srs=scene.crs, width=SIDE,
        height=SIDE, bbox=",".join(map(str, scene.extent)), format="image/png",
    )  # fmt: skip
    assert body.startswith(b"\x89PNG"), body
    return colours(io.BytesIO(body))
