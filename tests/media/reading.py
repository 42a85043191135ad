"""Opens containers from bytes, and reads them whole."""

import io
import tarfile
import warnings
import zipfile

from rpffs.errors import FormatError, SourceError
from rpffs.media.access import Access
from rpffs.media.base import BytesBlob, Stat
from rpffs.media.containers import open_container

STAT = Stat(1, 1_500_000_000 * 10**9, 7, Access(1, 2, 0o440))


class Source(BytesBlob):
    """Counts what is read, and fails once when `countdown` reads have been made."""

    def __init__(self, data, countdown=-1):
        super().__init__(data)
        self.countdown = countdown
        self.bytes_read = 0
        self.error = SourceError("the disc is out")

    def read(self, offset, length):
        assert offset >= 0 and length >= 0
        self.countdown -= 1
        if self.countdown == -1:
            raise self.error
        data = super().read(offset, length)
        self.bytes_read += len(data)
        return data


def opened(data, stat=STAT, nesting=0):
    """The root, and the codes of the notices."""
    codes = set()
    blob = data if hasattr(data, "read") else Source(bytes(data))
    root = open_container(blob, "box", stat, lambda _, notice: codes.add(notice.code), nesting)
    return root, codes


def blob_at(root, path):
    *folders, name = path.split("/")
    for folder in folders:
        root = root.folder(folder)
    return root.open(name, root.stat_file(name))


def walk(directory, prefix=""):
    listing = directory.list()
    names = [*listing.folders, *listing.files]
    assert len(set(names)) == len(names)
    assert not [name for name in names if name in ("", ".", "..") or {"/", "\0"} & set(name)]
    for name in listing.files:
        yield prefix + name.removesuffix(";1"), directory, name
    for name in listing.folders:
        yield f"{prefix}{name}/", directory.folder(name), None
        yield from walk(directory.folder(name), f"{prefix}{name}/")


def contents(root):
    """Each file's bytes by path, less `;1`. None for a file that gives FormatError."""
    found = {}
    for path, directory, name in walk(root):
        if name:
            blob = directory.open(name, directory.stat_file(name))
            try:
                found[path] = blob.read(0, 1 << 24)
                assert len(found[path]) == min(blob.size, 1 << 24)
            except FormatError as error:
                assert error.file
                found[path] = None
    return found


def zipped(members, method=zipfile.ZIP_DEFLATED):
    out = io.BytesIO()
    with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(out, "w") as archive:
        for name, data in members:
            archive.writestr(zipfile.ZipInfo(name), data, method, compresslevel=1)
    return out.getvalue()


def tarred(members):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w") as archive:
        for name, data in members:
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return out.getvalue()


def patched(data, at, replacement):
    assert 0 <= at <= len(data) - len(replacement)
    return data[:at] + replacement + data[at + len(replacement) :]


def flipped(data, at):
    return patched(data, at, bytes([data[at] ^ 0x10]))
