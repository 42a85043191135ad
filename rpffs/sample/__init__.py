"""Internal. Writes synthetic volumes. It shares no layout code with the readers."""

from rpffs.sample.frame import RpfFrame, frame_coverage, lut_file, rpf_frame
from rpffs.sample.grid import ZONES, Cell, Point
from rpffs.sample.nitf import Marking
from rpffs.sample.pixels import Pixels, quantised, random_pixels
from rpffs.sample.sections import NINES, Component, Coverage
from rpffs.sample.spec import Attribute, FrameSpec, RelatedImage, Replacement
from rpffs.sample.toc import FrameRecord, Rectangle, Toc
from rpffs.sample.volume import rpf_files, write_rpf_volume

__all__ = [
    "NINES", "ZONES", "Attribute", "Cell", "Component", "Coverage", "FrameRecord", "FrameSpec",
    "Marking", "Pixels", "Point", "Rectangle", "RelatedImage", "Replacement", "RpfFrame", "Toc",
    "frame_coverage", "lut_file", "quantised", "random_pixels", "rpf_files", "rpf_frame",
    "write_rpf_volume",
]  # fmt: skip
