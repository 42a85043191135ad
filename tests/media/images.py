"""Writes a folder as each kind of container, with outside tools wherever they can do it."""

import os
import subprocess
from functools import partial

from tests import needs
from tests.media.udf_writer import UdfWriter

_ISO_FLAVOURS = {
    "plain": ["genisoimage", "-D"],
    "joliet": ["genisoimage", "-D", "-J"],
    "rock-ridge": ["genisoimage", "-R"],
    "xorriso": ["xorriso", "-as", "mkisofs", "-R", "-J"],
    "bridge": ["genisoimage", "-D", "-J", "-udf"],
}


def run(tool, *arguments, cwd=None):
    command = [needs.tool(tool), *map(str, arguments)]
    environment = {**os.environ, "LC_ALL": "C.UTF-8", "TZ": "EST5"}
    return subprocess.run(command, cwd=cwd, env=environment, check=True, capture_output=True).stdout


def make_iso(folder, out, flavour="plain"):
    """Plain images have upper-case 8.3 names that end in `;1`."""
    run(*_ISO_FLAVOURS[flavour], "-o", out, folder)
    return out


def make_udf(
    folder, out, revision="2.01", media="hd", block_size=2048, allocation="short", scatter=False
):
    """A UDF-only image. Media `cdrw` has a sparable partition and `cdr` a virtual one."""
    needed = sum(path.stat().st_size // block_size + 3 for path in folder.rglob("*"))
    blocks = 3000 + 3 * needed
    run("mkudffs", "--new-file", "-m", media, "-r", revision, "-b", block_size, out, blocks)
    out.write_bytes(UdfWriter(out.read_bytes(), block_size, allocation, scatter).fill(folder))
    return out


def make_zip(folder, out, *flags):
    """Deflated, unless `flags` for zip(1) say otherwise: `-0` stores, `-fz` forces zip64."""
    run("zip", "-qr", *flags, out.absolute(), ".", cwd=folder)
    return out


def make_tar(folder, out, *flags):
    """Compressed as the extension of `out` says."""
    run("tar", "--sort=name", *flags, "-caf", out, "-C", folder, ".")
    return out


def _udf(**settings):
    return partial(make_udf, **settings)


# A file name for each kind of container, and what writes it, given (folder, out).
KINDS = {
    **{f"{name}.iso": partial(make_iso, flavour=name) for name in _ISO_FLAVOURS},
    "1.02.udf": _udf(revision="1.02"),
    "1.02-512-long.udf": _udf(revision="1.02", block_size=512, allocation="long"),
    "1.50-1024-scattered.udf": _udf(revision="1.50", block_size=1024, scatter=True),
    "1.50-sparable.udf": _udf(revision="1.50", media="cdrw"),
    "1.50-virtual.udf": _udf(revision="1.50", media="cdr"),
    "2.00-4096.udf": _udf(revision="2.00", block_size=4096),
    "2.00-embedded.udf": _udf(revision="2.00", allocation="embedded"),
    "2.01.udf": _udf(),
    "2.01-long-scattered.udf": _udf(allocation="long", scatter=True),
    "2.01-sparable.udf": _udf(media="cdrw", allocation="embedded"),
    "2.01-virtual.udf": _udf(media="cdr", allocation="embedded"),
    "deflated.zip": make_zip,
    "stored.zip": lambda folder, out: make_zip(folder, out, "-0"),
    "zip64.zip": lambda folder, out: make_zip(folder, out, "-fz"),
    "streamed.zip": lambda folder, out: make_zip(folder, out, "-fd"),
    "v7.tar": lambda folder, out: make_tar(folder, out, "--format=v7"),
    "pax.tar": lambda folder, out: make_tar(folder, out, "--format=pax"),
    **{f"gnu.tar{suffix}": make_tar for suffix in ("", ".gz", ".bz2", ".xz")},
}
