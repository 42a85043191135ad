"""ECRG frames: NITF 2.1 around a JPEG 2000 codestream."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from rpffs.errors import UsageError
from rpffs.sample import jpeg2000, nitf
from rpffs.sample.grid import Cell, Point, wrapped
from rpffs.sample.nitf import UNCLASSIFIED, Lengths, Marking, number, text, tre
from rpffs.sample.pixels import Bytes

_WGS84 = text("World Geodetic System 1984", 80)
_DATUM_AND_ELLIPSOID = _WGS84 + b"WGE " + _WGS84 + b"WE "
_SEA_LEVEL = text("Mean Sea Level", 80) + b"MSL "


class Source(NamedTuple):
    """A chart that went into a frame. Without polygons it covers the frame exactly."""

    polygons: tuple[tuple[Point, ...], ...] = ()  # closed rings, written as given
    name: str = "SYNTHETIC"
    edition: str = "1"
    date: str = "20230630"
    classification: str = "U"
    release: str = ""


@dataclass(frozen=True)
class EcrgSpec:
    cell: Cell
    edition: int = 1
    seed: int = 0  # picks the pattern when no codestream is given
    marking: Marking = UNCLASSIFIED
    image_marking: Marking | None = None  # where the image subheader is to differ
    sources: tuple[Source, ...] = (Source(),)
    contour_intervals: str = "500 FT"
    description: str = "Synthetic frame. Not for navigation."

    @property
    def name(self) -> str:
        return self.cell.name(self.edition)

    @property
    def folder(self) -> str:
        """Where the file lies below EPF/."""
        return f"{self.cell.series}/{self.cell.zone}"

    @property
    def path(self) -> str:
        return f"{self.folder}/{self.name}"


@dataclass(frozen=True, eq=False)
class EcrgFrame:
    spec: EcrgSpec
    codestream: bytes = field(repr=False)
    data: bytes = field(repr=False)

    @property
    def name(self) -> str:
        return self.spec.name

    def rgb(self) -> Bytes:
        """The decoded picture. Another build of OpenJPEG may differ from it by 1."""
        return jpeg2000.decode(self.codestream)


def ecrg_frame(spec: EcrgSpec, codestream: bytes | None = None) -> EcrgFrame:
    """Write a frame around a codestream from `encode`, or else around the seed's pattern."""
    if spec.cell.product != "ECRG":
        raise UsageError(f"a {spec.cell.product} cell needs rpf_frame")
    codestream = codestream or _encoded_pattern(spec.cell.side, spec.seed)
    subheader = _subheader(spec)
    reason = "new edition" if spec.edition > 1 else "first edition"
    texts = [
        (nitf.text_subheader("2.1", identifier, title, spec.marking), body.encode("latin-1"))
        for identifier, title, body in (
            ("FRMREVI", "Frame Revision History", f"{spec.name} {nitf.TIMESTAMP} {reason}"),
            ("FRMDESC", "Frame Description", spec.description),
        )
    ]
    header = nitf.file_header(
        "2.1",
        spec.name,
        spec.marking,
        images=[Lengths(len(subheader), len(codestream))],
        texts=[Lengths(len(head), len(body)) for head, body in texts],
        extended=_geopsb(),
        complexity=5 if spec.cell.side <= 8192 else 6,
    )
    data = b"".join([header, subheader, codestream, *(head + body for head, body in texts)])
    return EcrgFrame(spec, codestream, data)


def geolob(cell: Cell) -> bytes:
    """The GEOLOB extension. The standard does not say what a polar frame holds here; this gives
    its upper-left corner."""
    densities = number(cell.grid.east_west, 9) + number(cell.grid.north_south, 9)
    return tre("GEOLOB", densities + coordinates([cell.corners.upper_left]))


def bndplb(cell: Cell) -> bytes:
    return tre("BNDPLB", b"0005" + coordinates([wrapped(point) for point in cell.corners.ring]))


def coordinates(points: Sequence[Point]) -> bytes:
    return "".join(
        _decimal(longitude) + _decimal(latitude) for latitude, longitude in points
    ).encode()


def _decimal(angle: float) -> str:
    return f"{angle:+015.{11 if abs(round(angle, 11)) < 100 else 10}f}"


@lru_cache(maxsize=32)
def _encoded_pattern(side: int, seed: int) -> bytes:
    return jpeg2000.encode(jpeg2000.pattern(side, seed))


def _subheader(spec: EcrgSpec) -> bytes:
    cell = spec.cell
    image = nitf.ImageHeader(
        product="ECRG",
        title=spec.name,
        marking=spec.image_marking or spec.marking,
        representation="RGB",
        category="MAP",
        corners=cell.corners,
        compression="C8",
        rate="0040",
        bands=tuple(nitf.Band(colour) for colour in "RGB"),
        blocks=(1, 1),
        block_side=cell.side,
        magnification="1.00",
        comments=(nitf.TIMESTAMP, str(cell.dpi), nitf.ORIGINATOR, spec.contour_intervals),
    )
    sources = [each._replace(polygons=each.polygons or (_outline(cell),)) for each in spec.sources]
    tres = _j2klra() + geolob(cell) + bndplb(cell) + _accpob(sources) + _sourcb(cell, sources)
    areas = nitf.area_header(0) + nitf.area_header(len(tres))
    return nitf.image_subheader("2.1", image) + areas + tres


def _outline(cell: Cell) -> tuple[Point, ...]:
    """A frame's outline. A polar frame's edges are curves in degrees, so they get more points."""
    steps, side = 32 if cell.polar else 1, cell.side
    along = [side * step / steps for step in range(steps)]
    edge = [(at, 0.0) for at in along] + [(side, at) for at in along]
    ring = [*edge, *((side - x, side - y) for x, y in edge), edge[0]]
    return tuple(wrapped(cell.point_at(x, y)) for x, y in ring)


def _polygon(ring: Sequence[Point]) -> bytes:
    return number(len(ring), 3) + coordinates(ring)


def _geopsb() -> bytes:
    vertical = text("Geodetic", 80) + b"GEOD" + _SEA_LEVEL + number(0, 15)
    return tre("GEOPSB", b"GEODEG" + _DATUM_AND_ELLIPSOID + vertical + text("", 83) + b"0000")


def _j2klra() -> bytes:
    ratios = jpeg2000.LAYER_RATIOS
    layers = "".join(f"{layer:03d}{8 / ratio:09.6f}" for layer, ratio in enumerate(ratios))
    return tre("J2KLRA", f"8{jpeg2000.LEVELS:02d}00003{len(ratios):03d}{layers}".encode())


def _accpob(sources: Sequence[Source]) -> bytes:
    # 50 m absolute horizontal accuracy; the three blank units have no value after them.
    regions = [b"M  00050" + text("", 9) + _polygon(source.polygons[0]) for source in sources]
    return tre("ACCPOB", number(len(regions), 2) + b"".join(regions))


def _sourcb(cell: Cell, sources: Sequence[Source]) -> bytes:
    head = number(round(cell.scale), 9) + text("", 10) + number(len(sources), 2)
    return tre("SOURCB", head + b"".join(_source(cell, source) for source in sources))


def _source(cell: Cell, source: Source) -> bytes:
    downgrading = b"N" if source.classification == "U" else b"N20991231"
    return b"".join([
        number(len(source.polygons), 2), *map(_polygon, source.polygons),
        text(cell.series, 10), text(source.name, 20), text(source.edition, 7), text("", 20),
        b"029", text(source.date, 8), text("", 8), text("", 80), number(round(cell.scale), 9),
        b"   " b"FT 0500" b"000" b"000" b"   ",  # area, contours, water, navigation, highest point
        text(source.classification, 1), downgrading, text(source.release, 80), text("", 80),
        b"00" b"00",  # no magnetic information or legends
        _DATUM_AND_ELLIPSOID, _SEA_LEVEL, text("Unknown", 80), b"ZZZ ",
        text("Mercator", 80), b"MC0", number(0, 15) * 2,
        b"MS ", text("Other Known Grid", 80), b"0000" b"00",  # no zone or insets
    ])  # fmt: skip
