"""A small library, and the things that its keeper does to it, each with random particulars."""

import functools
import os
import shutil
import struct
from dataclasses import replace

import numpy as np
import pytest
import rasterio

from rpffs.sample import FrameSpec, Marking, Toc, iso_image, rpf_files
from tests.charts import CHART, frame

# Two frames side by side have an overview that the disk cache keeps, and are quick to export.
CELLS = (CHART, CHART.moved(columns=1))
_FRAMES, _TOCS, _IMAGES = "*.[Oo][Nn]1", "[Aa].[Tt][Oo][Cc]", "*.i[sm][og]"
_EDITIONS = range(1, 1000)


@functools.cache
def _specs_by_name():
    specs = (FrameSpec(cell, edition) for cell in CELLS for edition in _EDITIONS)
    return {spec.name: spec for spec in specs}


def deny_by_acl(path):
    """Shut one user out, although the file's mode still admits everyone."""
    anyone, mode = 0xFFFFFFFF, path.stat().st_mode
    owner, group, others = mode >> 6 & 7, mode >> 3 & 7, mode & 7
    entries = [(1, owner, anyone), (2, 0, 4242), (4, group, anyone), (16, group, anyone)]
    packed = b"".join(struct.pack("<HHI", *entry) for entry in [*entries, (32, others, anyone)])
    try:
        os.setxattr(path, "system.posix_acl_access", struct.pack("<I", 2) + packed)
    except OSError as error:
        pytest.skip(f"this filesystem keeps no ACLs: {error}")


class Keeper:
    def __init__(self, root, random):
        self.root = root
        self._random = random
        self._edition = 1
        for volume, cell in zip("ab", CELLS, strict=True):
            self._write(root / volume / "RPF/ON/Z1" / cell.name(), frame(cell).data)
            self._write_toc(root / volume / "RPF")

    def add_frame(self):
        new = self._new_frame(self._random.randint(1, self._edition))
        self._write(self._frame_folder() / new.name, new.data)

    def add_marked_frame(self):
        marking = self._random.choice([Marking("R"), Marking(control="DS")])
        new = self._new_frame(self._next_edition(), marking=marking)
        self._write(self._frame_folder() / new.name, new.data)

    def add_newer_edition_with_older_time(self):
        new = self._new_frame(self._next_edition())
        path = self._write(self._frame_folder() / new.name, new.data)
        os.utime(path, (0, 1_500_000_000 - self._edition))

    def replace_frame(self):
        self._replace(self._newest_frame())

    def replace_frame_with_older_time(self):
        path = self._newest_frame()
        os.utime(self._replace(path), (0, self._random.randrange(10**9, 14 * 10**8)))

    def replace_frame_keeping_its_time(self):
        path = self._newest_frame()
        mtime_ns = path.stat().st_mtime_ns
        os.utime(self._replace(path), ns=(0, mtime_ns))

    def rename_frame(self):
        """To another folder or spelling, or over another place's frame."""
        path = self._any(_FRAMES, self.add_frame)
        name = self._random.choice([path.name, path.name.swapcase(), self._newest_frame().name])
        path.rename(self._frame_folder() / name)

    def remove_frame(self):
        self._newest_frame().unlink()

    def rewrite_toc(self):
        self._write_toc(self._volume())

    def raise_marking_in_toc_record(self):
        self._write_toc(self._volume(), record=Marking(self._random.choice("RC")))

    def raise_marking_in_toc_header(self):
        self._write_toc(self._volume(), header=Marking("S"))

    def rename_toc(self):
        path = self._any(_TOCS, self.rewrite_toc)
        path.rename(self._volume() / path.name.swapcase())

    def remove_toc(self):
        self._any(_TOCS, self.rewrite_toc).unlink()

    def put_disc_image(self):
        """Adds it, or replaces the one that is there."""
        new = self._new_frame(self._next_edition())
        self._write(self.root / "disc.iso", iso_image(rpf_files([new])))

    def put_imagine_file(self):
        place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
        with rasterio.MemoryFile(ext="img") as file:
            with file.open("HFA", 8, 8, 1, dtype="uint8", **place) as scan:
                scan.write(
                    np.random.default_rng(self._seed()).integers(0, 256, (1, 8, 8), np.uint8)
                )
            self._write(self.root / "scan.img", file.read())

    def rename_image(self):
        path = self._any(_IMAGES, self.put_disc_image)
        path.rename(path.with_stem("other" if path.stem != "other" else "disc"))

    def remove_image(self):
        self._any(_IMAGES, self.put_disc_image).unlink()

    def rename_volume(self):
        folder = self._volume().parent
        folder.rename(folder.with_name(folder.name[0] + "x" * (len(folder.name) == 1)))

    def change_file_mode(self):
        path = self._any(self._random.choice([_FRAMES, "*.*"]), self.add_frame)
        path.chmod(path.stat().st_mode ^ 0o044)

    def change_folder_mode(self):
        folder = self._random.choice([self._volume(), self._frame_folder()])
        folder.chmod(folder.stat().st_mode ^ 0o055)

    def back_up(self):
        """As `cp -al` does, which moves every file's change time."""
        backup = self.root.parent / f"backup-{self._seed()}"
        shutil.copytree(self.root, backup, symlinks=True, copy_function=os.link)

    def link_folder(self):
        self._link("0-current", self._frame_folder())

    def link_frame(self):
        self._link("0-sheet", self._newest_frame())

    def copy_frame(self):
        """To a folder that no TOC marks, and whose frames win as the first by path."""
        path = self._newest_frame()
        self._write(self.root / "0-copies" / path.name.upper(), path.read_bytes())

    def cut_toc(self):
        path = self._any(_TOCS, self.rewrite_toc)
        self._write(path, path.read_bytes()[:-12])

    def deny_one_user(self):
        if os.geteuid() == 0:  # Only a mount with allow_other heeds ACLs.
            deny_by_acl(self._newest_frame())

    def _link(self, name, target):
        (self.root / name).unlink(missing_ok=True)
        (self.root / name).symlink_to(target)

    def _seed(self):
        return self._random.randrange(1, 1 << 30)

    def _next_edition(self):
        self._edition = min(self._edition + 1, _EDITIONS[-1])
        return self._edition

    def _new_frame(self, edition, **knobs):
        return frame(self._random.choice(CELLS), edition=edition, seed=self._seed(), **knobs)

    def _volume(self):
        return self._random.choice(sorted(self.root.glob("*/RPF")))

    def _frame_folder(self):
        return self._volume() / "ON/Z1"

    def _any(self, pattern, make):
        if not any(self.root.rglob(pattern)):
            make()
        return self._random.choice(sorted(self.root.rglob(pattern)))

    def _newest_frame(self):
        """Of one place, so that the change shows in the mosaics."""
        place = self._any(_FRAMES, self.add_frame).name[:5].upper()
        rivals = [path for path in self.root.rglob(_FRAMES) if path.name.upper().startswith(place)]
        return max(sorted(rivals), key=lambda path: path.name.upper())

    def _replace(self, path):
        spec = _specs_by_name()[path.name.upper()]
        return self._write(path, frame(spec.cell, edition=spec.edition, seed=self._seed()).data)

    def _write_toc(self, volume, record=None, header=None):
        names = sorted({path.name.upper() for path in volume.rglob(_FRAMES)}) or [CHART.name()]
        specs = [_specs_by_name()[name] for name in names]
        if record:
            specs[-1] = replace(specs[-1], marking=record)
        toc = Toc.of(specs)
        path = min(volume.glob(_TOCS), default=volume / "A.TOC")
        self._write(path, replace(toc, marking=header or toc.marking).to_bytes())

    def _write(self, path, data):
        """In place as cp does it, or by renaming as rsync does."""
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._random.choice([path, self.root.parent / "draft"])
        draft.write_bytes(data)
        return draft.replace(path)


CHANGES = [name for name in vars(Keeper) if not name.startswith("_")]
NEVER_LOWER = ("back_up", "link_folder", "link_frame", "copy_frame", "cut_toc", "deny_one_user")
"""The changes after which no mosaic may have a lower classification."""
