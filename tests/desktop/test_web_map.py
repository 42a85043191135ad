"""The manual's own recipe: nginx serves a mount, and Leaflet shows it in Chromium.

Both run on the loopback of a network that has nothing else.
"""

import re
import subprocess

import numpy as np
import pytest

from tests import needs
from tests.desktop.programs import colours, settings
from tests.mounting import TIMEOUT, mounted
from tests.parts.web import decoded, pixel_of

RECIPE = (needs.PROJECT / "docs/how-to/web-map.md").read_text()
ADDRESS = "http://127.0.0.1:8080/"
WIDTH, HEIGHT = 1000, 700
VIEWS = {
    "world": (2, 0, 0),
    "across-180": (6, -17.8, 180),
    "zone-boundary": (9, 48, 95),
    "city": (14, 34.5, 69.2),
    "far-north": (12, 69.6, 19),
}
_MAIN = """master_process off; user root; pid nginx.pid; error_log error.log; events {{}}
http {{ include /etc/nginx/mime.types; access_log off; {temporary} {server} }}"""
_TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


def block(language):
    return re.search(f"```{language}\n(.*?)```", RECIPE, re.DOTALL)[1]


@pytest.fixture(scope="module")
def maps(world):
    with mounted(world, options="tiles") as mount:
        yield mount.path


def beside_nginx(maps, home, *command):
    """nginx listens by the time that its command returns, and ends with the namespace."""
    server = block("nginx").replace("/mnt/maps", str(maps)).replace("/var/www/rpffs", str(home))
    temporary = " ".join(f"{kind}_temp_path {kind};" for kind in _TEMPORARY)
    (home / "nginx.conf").write_text(_MAIN.format(server=server, temporary=temporary))
    (home / "index.html").write_text(block("html"))
    script = f'{needs.tool("ip")} link set lo up && "$0" -p "$PWD" -c nginx.conf -e stderr && "$@"'
    alone = ["--map-root-user", "--net", "--pid", "--kill-child", "--mount-proc"]
    return subprocess.run(
        [needs.tool("unshare"), *alone, "sh", "-c", script, needs.tool("nginx"), *command],
        env=settings(home), cwd=home, capture_output=True, timeout=TIMEOUT, check=True,
    ).stdout  # fmt: skip


def in_chromium(maps, home, view, *flags):
    return beside_nginx(
        maps, home, needs.tool("chromium"), "--headless", "--no-sandbox", "--disable-gpu",
        f"--window-size={WIDTH},{HEIGHT}", "--virtual-time-budget=10000", *flags,
        ADDRESS + "#{}/{}/{}".format(*view) if view else ADDRESS,
    )  # fmt: skip


def from_the_files(maps, zoom, latitude, longitude, height):
    x, y = pixel_of(latitude, longitude, zoom)
    left, top = x - WIDTH // 2, y - height // 2

    def tile(column, row):
        path = maps / f"tiles/charts/{zoom}/{column % 2**zoom}/{row}.png"
        return decoded(path.read_bytes()) if path.exists() else np.zeros((256, 256, 4), np.uint8)

    rows, columns = (range(start // 256, start // 256 + 6) for start in (top, left))
    whole = np.vstack([np.hstack([tile(column, row) for column in columns]) for row in rows])
    return whole[top % 256 :, left % 256 :][:height, :WIDTH]


@pytest.mark.parametrize("name", VIEWS)
def test_the_page_shows_the_tiles_without_a_gap(maps, tmp_path, name):
    in_chromium(maps, tmp_path, VIEWS[name], "--screenshot=map.png")
    shown = colours(tmp_path / "map.png")
    wanted = from_the_files(maps, *VIEWS[name], len(shown))
    middle = np.s_[200:-200, 100:-100]  # Clear of the controls, and of the poles.
    assert wanted[middle][..., 3].all()
    shifts = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)]
    assert any(
        np.array_equal(np.roll(shown, s, (0, 1))[middle], wanted[middle][..., :3]) for s in shifts
    )


def test_it_opens_on_the_charts_and_shows_their_marking(maps, tmp_path):
    page = in_chromium(maps, tmp_path, None, "--dump-dom").decode()
    assert re.search(r"leaflet-control-attribution.*UNCLASSIFIED", page)
    assert "leaflet-tile-loaded" in page


def test_the_server_compresses_a_tile_and_knows_no_other(maps, tmp_path):
    fetch = [needs.tool("curl"), "-s", "-H", "Accept-Encoding: gzip", "-o", "body", "-w"]
    tiles = f"{ADDRESS}tiles/charts/"
    size = beside_nginx(maps, tmp_path, *fetch, "%{size_download}", tiles + "3/4/3.png")
    assert 1000 < int(size) < (maps / "tiles/charts/3/4/3.png").stat().st_size * 0.8
    assert beside_nginx(maps, tmp_path, *fetch, "%{http_code}", tiles + "3/8/3.png") == b"404"
