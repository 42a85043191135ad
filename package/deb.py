"""`make deb`: one Debian package from the wheels of `make offline`.

Debian's own Python packages are too old, so the package holds a virtual environment.
"""

import gzip
import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from email.utils import formatdate
from importlib import metadata
from pathlib import Path
from string import Template

HERE = Path(__file__).resolve().parent
DIST = HERE.parent / "dist"

_PYTHON = f"python{sysconfig.get_python_version()}"
_APP = Path("usr/lib/rpffs")
_SITE = _APP / "lib" / _PYTHON / "site-packages"
_DOC = Path("usr/share/doc/rpffs")
_MARK = "Part of the package rpffs. An upgrade overwrites changes."
_LICENCE_FILE = re.compile(r"licen[cs]e|copying|notice", re.IGNORECASE)
_MAINTAINER = "{} <{}>".format(
    os.environ.get("DEBFULLNAME", "rpffs"), os.environ.get("DEBEMAIL", "rpffs@localhost")
)


def main() -> None:
    if Path(sys.executable).resolve() != Path("/usr/bin", _PYTHON):
        sys.exit("A Debian package needs Debian's Python: make deb PYTHON=/usr/bin/python3")
    os.umask(0o022)
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch, "debian/rpffs")  # Where dpkg-shlibdeps expects a package's files.
        _add_environment(root)
        bundled = {dist.name: dist for dist in metadata.distributions(path=[str(root / _SITE)])}
        version = bundled.pop("rpffs").version
        _add_system_files(root)
        _add_documents(root, version, list(bundled.values()))
        _add_control(root, version)
        # gzip is the quickest to unpack of what every dpkg reads.
        subprocess.run(
            ["dpkg-deb", "-Zgzip", "-z6", "--root-owner-group", "--build", root, DIST], check=True
        )


def _add_environment(root: Path) -> None:
    wheels, site = DIST / "offline", root / _SITE
    pip = [sys.executable, "-S", f"{next(wheels.glob('pip-*.whl'))}/pip", "--isolated", "install"]
    pip += ["--quiet", "--root-user-action=ignore", "--no-compile", "--no-index"]
    subprocess.run([*pip, "--find-links", wheels, "--target", site, "rpffs"], check=True)
    for unused in [site / "bin", *site.glob("**/tests"), *site.glob("**/_tests")]:
        shutil.rmtree(unused, ignore_errors=True)
    for file in _files(site):
        file.chmod(0o644)
    # Without bytecode, every start by anyone but root would compile everything again.
    compile_all = [sys.executable, "-m", "compileall", "-q", "--invalidation-mode=unchecked-hash"]
    subprocess.run([*compile_all, "-s", root, "-p", "/", site], check=True)
    _write(root / _APP / "pyvenv.cfg", "home = /usr/bin\ninclude-system-site-packages = false\n")
    (root / _APP / "bin").mkdir()
    (root / _APP / "bin/python").symlink_to(f"../../../bin/{_PYTHON}")
    _write(root / "usr/bin/rpffs", (HERE / "debian/rpffs").read_text(), 0o755)


def _add_system_files(root: Path) -> None:
    """What `rpffs install` would write, less its mark: `rpffs uninstall` must leave these alone."""
    sys.path.insert(0, str(root / _SITE))
    sys.dont_write_bytecode = True
    from rpffs.cli.installation import MARK, planned_files

    for file in planned_files(user=False, prefix=root / "usr", python=f"/{_APP}/bin/python"):
        path = Path(str(file.path).replace("zsh/site-functions", "zsh/vendor-completions"))
        text = file.text.replace(MARK, _MARK)
        if path.parent.parent.name == "man":
            _write_compressed(path, text)
        else:
            _write(path, text, file.mode)


def _add_documents(root: Path, version: str, bundled: list[metadata.Distribution]) -> None:
    for name in ("README.md", "CHANGELOG.md"):
        shutil.copy(HERE.parent / name, root / _DOC)
    shutil.copytree(HERE.parent / "docs", root / _DOC / "docs")
    _write_compressed(
        root / _DOC / "changelog",
        f"rpffs ({version}) unstable; urgency=medium\n\n  * Release {version}.\n\n"
        f" -- {_MAINTAINER}  {formatdate()}\n",
    )
    bundled = sorted(bundled, key=lambda dist: dist.name.lower())
    rows = "\n".join(f"  {dist.name} {dist.version}: {_licence_name(dist)}" for dist in bundled)
    _write(root / _DOC / "copyright", _filled("copyright", bundled=rows, site=f"/{_SITE}"))
    for dist in bundled:
        _write_compressed(root / _DOC / "licences" / dist.name, _licence_texts(dist))
    _write(root / "usr/share/lintian/overrides/rpffs", _filled("lintian-overrides"))


def _licence_name(dist: metadata.Distribution) -> str:
    fields = dist.metadata
    classes = [c for c in fields.get_all("Classifier", []) if c.startswith("License ::")]
    names = [*fields.get_all("License-Expression", []), *(c.split(":: ")[-1] for c in classes)]
    names += [text.partition("\n")[0] for text in fields.get_all("License", [])]
    return next(filter(None, names), "see its text")


def _licence_texts(dist: metadata.Distribution) -> str:
    """Every licence that came with the wheel, those of the libraries inside it among them."""
    files = [
        file
        for file in dist.files or ()
        if file.parts[0].endswith(".dist-info") and _LICENCE_FILE.search("/".join(file.parts[1:]))
    ]
    if not files:
        sys.exit(f"The wheel of {dist.name} holds no licence, so it may not be passed on.")
    return "\n".join(
        f"==== {file} ====\n\n{file.read_binary().decode(errors='replace')}" for file in files
    )


def _add_control(root: Path, version: str) -> None:
    files = sorted(_files(root))
    sums = (f"{_md5(file)}  {file.relative_to(root)}\n" for file in files)
    _write(root / "DEBIAN/md5sums", "".join(sums))
    for script in ("postinst", "prerm", "postrm"):
        _write(root / "DEBIAN" / script, (HERE / "debian" / script).read_text(), 0o755)
    control = _filled(
        "control",
        version=version,
        architecture=subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip(),
        maintainer=_MAINTAINER,
        size=sum(-(-file.stat().st_size // 1024) for file in files),
        python=_PYTHON,
        libraries=_library_packages(root, files),
    )
    _write(root / "DEBIAN/control", control)


def _md5(file: Path) -> str:
    # FIPS mode refuses MD5 without this flag.
    return hashlib.md5(file.read_bytes(), usedforsecurity=False).hexdigest()


def _library_packages(root: Path, files: list[Path]) -> str:
    """The Debian packages of the libraries that the wheels use but do not hold."""
    libraries = [file for file in files if ".so" in file.suffixes]
    _write(root.parent / "control", "Source: rpffs\n\nPackage: rpffs\nArchitecture: any\n")
    private = [f"-l{folder}" for folder in (root / _SITE).glob("*.libs")]
    found = subprocess.check_output(
        ["dpkg-shlibdeps", "-O", "--warnings=0", *private, *libraries],
        cwd=root.parent.parent,
        text=True,
    )
    return found.strip().removeprefix("shlibs:Depends=")


def _files(folder: Path) -> Iterator[Path]:
    return (path for path in folder.rglob("*") if path.is_file() and not path.is_symlink())


def _filled(name: str, **values: object) -> str:
    return Template((HERE / "debian" / name).read_text()).substitute(values)


def _write(path: Path, text: str, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")
    path.chmod(mode)


def _write_compressed(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
