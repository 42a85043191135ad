"""What to write in a CADRG or CIB frame."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from rpffs.sample.grid import Cell, Point
from rpffs.sample.nitf import DATE, UNCLASSIFIED, Container, Marking
from rpffs.sample.sections import Coverage


class Attribute(NamedTuple):
    id: int
    parameter: int
    value: str | float
    layout: str = "I"  # how `struct` packs a number; text is stored as it is
    area: int = 0


class Replacement(NamedTuple):
    new_name: str
    old_name: str
    status: int  # 1 to 3; real charts hold the digit instead, such as ord("3")


class RelatedImage(NamedTuple):
    name: str
    path: str
    relationship: int


USUAL_ATTRIBUTES = (
    Attribute(1, 1, "20231201"),  # currency date
    Attribute(2, 1, DATE),  # production date
    Attribute(3, 1, "20230630"),  # the source's significant date
    Attribute(7, 1, "WGE "),  # horizontal datum
)


@dataclass(frozen=True)
class FrameSpec:
    cell: Cell
    edition: int = 1
    file_name: str = ""  # overrides the usual name; with .OVR or .LGD the picture has no position
    subframes: tuple[int, int] = (6, 6)  # across, down
    seed: int = 0  # random pixels follow from this and the name

    container: Container = "2.0"
    little_endian: bool = False
    uncompressed: bool = False  # rewrapped by another tool: plain pixels, every address stale

    absent: Collection[int] = ()  # subframes, numbered in rows from the top left
    transparent: bool = False  # declare index 216 transparent
    colours: int = 216  # or 217, with an entry for the transparent index
    spare_byte: bool = False  # between the mask's header and its table
    mask_without_table: bool = False
    external_lut: str = ""  # the name of an external colour table, used instead of the frame's own

    marking: Marking = UNCLASSIFIED
    image_marking: Marking | None = None  # where the image subheader is to differ
    rpf_marking: Marking | None = None  # where the RPF header is to differ

    patch: bool = False  # `absent` then lists the subframes that stay as they were
    history: tuple[Replacement, ...] = ()
    attributes: tuple[Attribute, ...] = USUAL_ATTRIBUTES
    areas: tuple[tuple[Point, ...], ...] = ()
    related: tuple[RelatedImage, ...] = ()
    coverage: Coverage | None = None  # instead of the cell's

    @property
    def name(self) -> str:
        return self.file_name or self.cell.name(self.edition)

    @property
    def placed(self) -> bool:
        return not self.file_name.upper().endswith((".OVR", ".LGD"))

    @property
    def folder(self) -> str:
        """Where the file lies below RPF/, with a final slash unless it is RPF/ itself."""
        return f"{self.cell.series}/Z{self.cell.zone}/" if self.placed else ""

    @property
    def path(self) -> str:
        return self.folder + self.name

    @property
    def present(self) -> list[int]:
        across, down = self.subframes
        return [number for number in range(across * down) if number not in self.absent]
