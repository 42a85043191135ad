"""`make test-installed`: tests of the installed wheel, under the conditions that users have.

The interpreter is position-independent, as pyenv's is and Debian 12's is not. The user is an
ordinary one, with umask 077 and the usual socket buffers. Arguments go to pytest, in place of
the usual tests.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from tests import needs
from tests.system.sandbox import PRIVATE_MACHINE, UNSHARE, USER, become

HERE = Path(__file__).resolve().parent
WHEELS = needs.PROJECT / "dist/offline"

_TESTS = """
    tests/installed/test_conditions.py tests/api tests/export tests/mounted tests/workers
    tests/faults tests/*/test_*ecrg*.py tests/*/test_*mounted*.py
    tests/system/test_command_line.py tests/system/test_life_cycle.py
""".split()  # noqa: SIM905
_PYTEST = ["-m", "pytest", "-m", "not root", "--numprocesses=auto", "--maxprocesses=4"]
# No `exec`: as the first process, the shell must stay to collect the daemons that have ended.
_RUN = f"""
systemd-sysusers --inline "u {USER} - - $HOME" 2> /dev/null
install -d -m 700 -o {USER} "$HOME"
install -d -m 1777 "$TMPDIR"
chown -R {USER} project
cd project
umask 077
"$@"
exit
"""


def main(arguments):
    if os.geteuid() != 0:
        return "This needs root, to give an ordinary user a /dev/fuse of the tests' own."
    os.umask(0o022)
    with tempfile.TemporaryDirectory(prefix="rpffs-") as name:
        root = Path(name).resolve()
        root.chmod(0o755)
        python = _install_wheel(_build_interpreter(root), root / "venv")
        _copy_all_but_the_source(root)
        tests = [path for pattern in _TESTS for path in _matches(root / "project", pattern)]
        pytest = [python, *_PYTEST, "--dist=loadfile", *(arguments or tests)]
        # When the script ends, the kernel kills every process left, and their mounts go too.
        return subprocess.call(
            [*UNSHARE, "bash", "-c", PRIVATE_MACHINE + _RUN, "bash", *become(USER), *pytest],
            env=_environment(root),
            stdin=subprocess.DEVNULL,
        )


def _build_interpreter(root):
    python = root / "python"
    config = f"/usr/bin/python{sysconfig.get_python_version()}-config"
    flags = subprocess.check_output([config, "--includes", "--ldflags", "--embed"], text=True)
    _run("gcc", "-fPIE", "-pie", "-o", python, HERE / "launcher.c", *flags.split())
    return python


def _install_wheel(interpreter, venv):
    (wheel,) = WHEELS.glob("rpffs-*.whl")
    _run(interpreter, "-m", "venv", venv)
    _run(venv / "bin/pip", "install", "--quiet", "--find-links", WHEELS, f"{wheel}[test]")
    (site,) = venv.glob("lib/python*/site-packages")
    shutil.copyfile(HERE / "usual_sockets.py", site / "usual_sockets.py")
    (site / "usual_sockets.pth").write_text("import usual_sockets\n")
    return venv / "bin/python"


def _copy_all_but_the_source(root):
    """Copied, since the checkout and the samples may lie where other users cannot go."""
    project = root / "project"
    project.mkdir()
    parts = [needs.PROJECT / name for name in ("tests", "docs", "systemd", "pyproject.toml")]
    _run("cp", "-RL", *parts, project)
    if needs.SHARED.exists():
        _run("cp", "-RL", needs.SHARED, root / "shared")
        _run("chmod", "-R", "a+rX", root / "shared")


def _matches(project, pattern):
    found = sorted(path.relative_to(project) for path in project.glob(pattern))
    return found or sys.exit(f"No tests match {pattern}.")


def _environment(root):
    # OpenBLAS's settings say what this processor can safely run.
    inherited = {k: v for k, v in os.environ.items() if k == "CI" or k.startswith("OPENBLAS_")}
    return inherited | {
        "ROOT": root,
        "HOME": root / "home",
        "TMPDIR": root / "tmp",
        "PATH": f"{root}/venv/bin:/usr/bin:/bin:/usr/sbin:/sbin",
        "LC_ALL": "C.UTF-8",
        "RPFFS_SYSLOG": os.devnull,
    }


def _run(*command):
    subprocess.run(command, check=True, stdin=subprocess.DEVNULL)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
