"""The manual's transcripts, typed by an ordinary user on a machine of the test's own."""

import re
import shlex
import subprocess

import pytest

from rpffs.options import OPTION_TABLE
from tests import needs
from tests.system.sandbox import USER, sandbox

PAGES = [
    needs.PROJECT / "README.md",
    needs.PROJECT / "docs/troubleshooting.md",
    *sorted(needs.PROJECT.glob("docs/how-to/*.md")),
]
HOME = "/home/you"
# These need systemd, a network or a build. Other tests, with root or a guest, run most.
NOT_RUN = (
    "systemctl",
    "journalctl",
    "apt-get",
    "dpkg",
    "make",
    "rclone",
    "sh install.sh",
    "python3 -m venv",
    "~/.venvs/rpffs/bin/pip",
    "export PATH=",
)
_VARYING = re.compile(r"[\d.,]+ [KMG]iB|process \d+")
_SUDO = """#!/bin/sh
[ "$1" = -u ] || HOME=/run exec "$@"
user=$2 && shift 2
HOME=/ exec setpriv --reuid=$user --regid=$user --init-groups "$@"
"""
_FRESH = f"""
for folder in /srv /mnt /home; do mount -t tmpfs -o mode=755 tmpfs $folder; done
rm -rf /etc/rpffs
cp -r /run/discs /srv/discs
install -d -o {USER} {HOME}
"""


def blocks(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def steps(page):
    """Each command, with what it is said to print."""
    parts = re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)
    return [part.partition("\n")[::2] for part in parts[1:]]


def plain(text):
    return _VARYING.sub("N", " ".join(text.split()))


@pytest.fixture(scope="module")
def workstation():
    needs.tool("gdalinfo")
    needs.tool("mapserv")
    with sandbox() as machine:
        machine.write("/usr/local/bin/sudo", _SUDO)
        machine.run("sh", "-c", "chmod 755 /usr/local/bin/sudo && rpffs demo /run/discs")
        yield machine


@pytest.mark.parametrize(
    "page", [page for page in PAGES if steps(page)], ids=lambda page: page.stem
)
def test_the_commands_print_what_the_page_says(workstation, page):
    workstation.reset()
    workstation.run("sh", "-ec", _FRESH)
    for command, said in steps(page):
        script = f"cd && unset XDG_CACHE_HOME && exec 2>&1 && {command}"
        user = None if "sudo" in shlex.split(command, comments=True) else USER
        result = workstation.run("bash", "-c", script, user=user, env={"HOME": HOME}, status=None)
        pattern = ".*".join(re.escape(part.strip()) for part in plain(said).split("..."))
        assert re.fullmatch(pattern, plain(result.stdout)), f"$ {command}\n{result.stdout}"
        assert result.returncode == said.startswith("error:"), command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_other_command_escapes_being_run(page):
    for block in blocks(page, "sh"):
        assert subprocess.run(["bash", "-n"], input=block, text=True, timeout=60).returncode == 0
        for line in block.replace("\\\n", "").splitlines():
            assert line.removeprefix("sudo ").startswith(NOT_RUN), line


def test_the_reference_has_every_option():
    text = (needs.PROJECT / "docs/reference/options.md").read_text()
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", text, re.MULTILINE))
    assert set(re.findall(r"`(\w+)", first_cells)) == set(OPTION_TABLE)
