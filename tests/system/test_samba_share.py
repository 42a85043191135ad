"""The share that the docs give, served by a real smbd on the sandbox's own loopback."""

import re
import subprocess

from tests import needs
from tests.system.sandbox import USER
from tests.system.volume import SHOWN

_FOLDERS = (
    "private dir", "lock directory", "state directory", "cache directory", "pid directory",
    "ncalrpc dir",
)  # fmt: skip


def test_a_frame_reads_the_same_over_smb(machine, volume):
    needs.tool("smbd")
    needs.tool("smbclient")
    point, scratch = machine.folder(), machine.folder()
    manual = (needs.PROJECT / "docs/how-to/windows-and-nfs.md").read_text()
    share = re.search(r"```ini\n(\[maps\]\n.*?)```", manual, re.DOTALL)[1]
    config = scratch / "smb.conf"
    config.write_text(
        "[global]\ninterfaces = lo\nbind interfaces only = yes\nsmb ports = 445\n"
        "load printers = no\nlogging = file\n"
        + "".join(f"{name} = {scratch}/{name.split()[0]}\n" for name in _FOLDERS)
        + share.replace("/mnt/maps", str(point))
    )
    for name in _FOLDERS:
        (scratch / name.split()[0]).mkdir(0o755)
    add_user = f"printf 'test\\ntest\\n' | smbpasswd -c {config} -s -a {USER}"
    machine.run("sh", "-c", add_user)
    machine.run("mount", "-t", "rpffs", "-o", "allow_other", volume, point)

    smbd = ["smbd", "--foreground", "--debug-stdout", "-d2", "-s", config, "-l", scratch]
    with machine.start(*smbd, stdout=subprocess.PIPE) as server:
        try:
            assert any("waiting for connections" in line for line in server.stdout)
            # Windows programs spell names in any case.
            script = f"recurse; ls; get {SHOWN.lower()} {scratch}/copy.tif"
            client = ["smbclient", "//127.0.0.1/maps", "-s", config, "-U", f"{USER}%test"]
            listing = machine.run(*client, "-c", script).stdout
        finally:
            machine.kill((scratch / "pid/smbd.pid").read_text().strip(), "TERM")
    assert "toc.json" in listing
    machine.run("cmp", scratch / "copy.tif", point / SHOWN)
