"""Volumes as folders: the frames in their places, and a table of contents."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from rpffs.sample.ecrg import EcrgFrame
from rpffs.sample.ecrg_toc import currency_xml, toc_xml
from rpffs.sample.frame import RpfFrame, lut_file
from rpffs.sample.toc import Toc


def rpf_files(frames: Sequence[RpfFrame], toc: Toc | None = None) -> dict[str, bytes]:
    """Every file of a CADRG or CIB volume, by its path from the disc's root."""
    files = {"RPF/A.TOC": (toc or Toc.of(frame.spec for frame in frames)).to_bytes()}
    for frame in frames:
        files[f"RPF/{frame.spec.path}"] = frame.data
        if frame.spec.external_lut:
            files[f"RPF/LOOKUP/{frame.spec.external_lut}"] = lut_file(frame)
    return files


def write_rpf_volume(root: Path, frames: Sequence[RpfFrame], toc: Toc | None = None) -> Path:
    """Write root/RPF, and return that folder."""
    write_files(root, rpf_files(frames, toc))
    return root / "RPF"


def ecrg_files(frames: Sequence[EcrgFrame]) -> dict[str, bytes]:
    """Every file of an ECRG volume, by its path from the disc's root."""
    specs = [frame.spec for frame in frames]
    return {
        "EPF/TOC.xml": toc_xml(specs, media_size=sum(len(frame.data) for frame in frames)),
        "EPF/CURRENCY.xml": currency_xml(specs),
        **{f"EPF/{frame.spec.path}": frame.data for frame in frames},
    }


def write_ecrg_volume(root: Path, frames: Sequence[EcrgFrame]) -> Path:
    """Write root/EPF, and return that folder."""
    write_files(root, ecrg_files(frames))
    return root / "EPF"


def write_files(root: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
