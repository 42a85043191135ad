"""A machine of the tests' own: private mounts, processes and network, with rpffs installed.

/etc, /sbin and /usr/local are overlays, so nothing that happens here reaches the real ones.
"""

import contextlib
import json
import os
import stat
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from tests import needs
from tests.mounting import TIMEOUT

USER = "mapper"
STRANGER = "stranger"

UNSHARE = ["unshare", "--mount", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
# A copy of somebody else's mount would keep its daemon alive.
DROP_COPIED_MOUNTS = "umount --all --lazy --no-canonicalize --internal-only -t fuse.rpffs || true"
# A script to run under UNSHARE, with a scratch folder in ROOT.
PRIVATE_MACHINE = f"""
set -eu
cd "$ROOT"
{DROP_COPIED_MOUNTS}
mkdir layers
mount -t tmpfs tmpfs layers
mount -t tmpfs -o mode=755 tmpfs /run
for folder in /etc /usr/local "$(realpath /sbin)"; do
    layer="$ROOT/layers/$(basename "$folder")"
    mkdir -m 755 "$layer" "$layer.work"
    mount -t overlay -o "lowerdir=$folder,upperdir=$layer,workdir=$layer.work" overlay "$folder"
done
# As the fuse3 package leaves it on a booted machine.
mknod -m 666 layers/fuse c 10 229
mount --bind layers/fuse /dev/fuse
: > /etc/fuse.conf
: > /etc/fstab
ip link set lo up
"""

_VENV = "100% odd venv"  # The units and the helper must quote this.
_INSTALL = """
# The checkout and its environment may lie where other users cannot go.
mkdir -m 755 -p code/rpffs code/systemd packages
mount --bind -o ro "$PROJECT/rpffs" code/rpffs
mount --bind -o ro "$PROJECT/systemd" code/systemd
mount --bind -o ro "$PACKAGES" packages
"$PYTHON" -m venv --without-pip "$VENV"
site=$(echo "$VENV"/lib/python*/site-packages)
printf '%s\\n' "$ROOT/code" "$ROOT/packages" > "$site/rpffs.pth"
mkdir -p /usr/local/bin
rm -f /usr/local/bin/rpffs
printf '#!/bin/sh\\nexec "%s" -P -m rpffs "$@"\\n' "$VENV/bin/python" > /usr/local/bin/rpffs
chmod 755 /usr/local/bin/rpffs
rpffs install > /dev/null
systemd-sysusers rpffs.conf
systemd-sysusers --inline "u $MAPPER -" "u $STRANGER -"
echo ready
cat
exit
"""
_KILL = """
import os, select, signal, sys
process = os.pidfd_open(int(sys.argv[1]))
signal.pidfd_send_signal(process, signal.Signals["SIG" + sys.argv[2]])
select.select([process], [], [])
"""


class Sandbox:
    def __init__(self, root, holder):
        self.root = root
        self.python = root / _VENV / "bin/python"
        self._holder = holder

    def start(self, *command, user=None, env=None, **streams):
        namespaces = f"/proc/{self._holder.pid}/ns"
        enter = [
            "nsenter",
            f"--mount={namespaces}/mnt",
            f"--net={namespaces}/net",
            f"--pid={namespaces}/pid_for_children",
        ]
        return subprocess.Popen(
            [*enter, *(become(user) if user else []), *map(str, command)],
            env=_environment(self.root) | (env or {}),
            stdin=subprocess.DEVNULL,
            text=True,
            **streams,
        )

    def run(self, *command, user=None, env=None, status=0):
        """Run a command in the sandbox. It must exit with `status`, unless that is None."""
        pipe = subprocess.PIPE
        process = self.start(*command, user=user, env=env, stdout=pipe, stderr=pipe)
        try:
            out, err = process.communicate(timeout=TIMEOUT)
        finally:
            process.kill()
        assert status in (None, process.returncode), f"{command}: {process.returncode}\n{out}{err}"
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    def write(self, path, text):
        script = 'mkdir -p "$(dirname "$1")" && printf %s "$2" > "$1"'
        self.run("sh", "-c", script, "sh", path, text)

    def folder(self, owner=None):
        path = Path(tempfile.mkdtemp(dir=self.root))
        path.chmod(0o755)
        if owner:
            self.run("chown", f"{owner}:", path)
        return path

    def mounts(self):
        """The rpffs mounts, each a dict with target, source and options."""
        columns = "TARGET,SOURCE,OPTIONS"
        found = self.run("findmnt", "-Jl", "-t", "fuse.rpffs", "-o", columns, status=None).stdout
        return json.loads(found)["filesystems"] if found else []

    def status(self, *mountpoint, user=None):
        result = self.run("rpffs", "status", "--json", *mountpoint, user=user, status=None)
        return json.loads(result.stdout)["mounts"]

    def kill(self, pid, signal):
        """Send a signal that ends the process, and wait until it has."""
        self.run(self.python, "-c", _KILL, pid, signal)

    def reset(self):
        """Unmount everything, which ends the daemons, and undo changes to the settings."""
        for mount in self.mounts():
            self.run("umount", "--lazy", "--no-canonicalize", "--internal-only", mount["target"])
        self.run("truncate", "--size=0", "/etc/fuse.conf", "/etc/fstab")


def become(user, *limits):
    return ["setpriv", *limits, f"--reuid={user}", f"--regid={user}", "--init-groups"]


def _environment(root):
    return {
        "PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
        "LC_ALL": "C.UTF-8",
        "RPFFS_SYSLOG": os.devnull,
        "XDG_CACHE_HOME": str(root / "cache"),
    }


def _public_python():
    """An interpreter of our version that every user can run."""
    version = sysconfig.get_python_version()
    for candidate in (Path(sys.executable).resolve(), Path(f"/usr/bin/python{version}")):
        if candidate.exists() and all(p.stat().st_mode & stat.S_IXOTH for p in candidate.parents):
            return candidate
    return needs.require(False, f"no Python {version} that other users can run")


@contextlib.contextmanager
def sandbox():
    needs.root()
    needs.fuse()
    for tool in ("unshare", "nsenter", "setpriv", "ip", "kill", "systemd-sysusers"):
        needs.tool(tool)
    with tempfile.TemporaryDirectory(prefix="rpffs-") as name:
        root = Path(name).resolve()
        root.chmod(0o755)
        settings = {
            "ROOT": root,
            "PROJECT": needs.PROJECT,
            "PACKAGES": sysconfig.get_path("platlib"),
            "PYTHON": _public_python(),
            "VENV": root / _VENV,
            "MAPPER": USER,
            "STRANGER": STRANGER,
        }
        with subprocess.Popen(
            [*UNSHARE, "bash", "-c", PRIVATE_MACHINE + _INSTALL],
            env=_environment(root) | {key: str(value) for key, value in settings.items()},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            umask=0o022,
        ) as holder:
            # Closing its input ends the first process, and the kernel then kills all the others.
            needs.require(holder.stdout.readline(), "the private namespaces could not be set up")
            yield Sandbox(root, holder)
