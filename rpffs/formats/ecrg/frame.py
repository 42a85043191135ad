"""An ECRG frame, or imagery in the same wrapping."""

from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

from rpffs.errors import FormatError, UnsupportedError
from rpffs.formats.binary import read_exactly, require_within
from rpffs.formats.dates import parse_date, parse_datetime
from rpffs.formats.decoder import Codestream
from rpffs.formats.ecrg import extensions, imagery, texts
from rpffs.formats.ecrg.codestream import check_codestream
from rpffs.formats.ecrg.padding import Padding
from rpffs.formats.ecrg.prefix import read_prefix
from rpffs.formats.ecrg.raster import EcrgRaster
from rpffs.formats.evidence import Corners, Evidence, plausible_corners, plausible_intervals
from rpffs.formats.frame import Decoding, FrameHeader, FrameRaster, Setting, frame_names
from rpffs.formats.marking import Marking, highest, short_marking
from rpffs.formats.nearby import NearbyBlob
from rpffs.formats.nitf import Nitf, Segment, read_text, segment_markings
from rpffs.formats.nitf_image import UNCOMPRESSED, Image, check_size, locate_plain_pixels
from rpffs.formats.nitf_record import nitf_record, salvage
from rpffs.formats.plain import PlainRaster
from rpffs.formats.position import locate
from rpffs.formats.scale import Scale
from rpffs.media.base import Blob, Verified
from rpffs.raster.arc import dots_per_inch
from rpffs.raster.base import Pixels, RasterInfo, Shape, Window
from rpffs.raster.footprint import Point
from rpffs.runtime.problems import Notice

USUAL_SHAPE = Shape(2304, 2304, bands=3, color="rgb")
USUAL_DPI = 254


class EcrgFrame:
    def __init__(self, blob: Blob, head: Blob, nitf: Nitf, image: Image, setting: Setting) -> None:
        """`head` is `blob` with its first bytes already in memory. It is not kept."""
        self._blob, self._nitf, self._image = blob, nitf, image
        self._pixels = Verified(blob)
        check_size(image.width, image.height, blob.size)
        is_rgb = image.bands == 3 and image.compression in ("C8", *UNCOMPRESSED)
        if not (is_rgb or imagery.has_ecrg_wrapping(image)):
            raise UnsupportedError(
                f"has {image.bands} bands compressed as '{image.compression}', "
                "not ECRG's RGB in JPEG 2000; use the original frame"
            )
        require_within(blob, image.data_start, image.data_length, "picture")
        self._extensions = {
            found.tag: head.read(found.address, found.length)
            for found in (*nitf.extensions, *image.extensions)
        }
        origin, intervals = self._geolob()
        evidence = Evidence(
            image.width,
            image.height,
            names=frame_names(setting.file_name, (image.title, nitf.title), imagery=False),
            scales=[self._stated_scale(), setting.scale],
            corners=self._corners(),
            origin=origin,
            intervals=intervals,
            rough_corners=image.rough_corners,
            corners_define_polar=False,
        )
        if imagery.is_imagery(image, evidence):
            position, dpi = imagery.locate_imagery(evidence, self._extensions.get("GEOPSB")), None
        else:
            position, dpi = locate(evidence), dots_per_inch(image.width)
        markings = [part.marking for part in (nitf, image, setting) if part.marking]
        markings += segment_markings(NearbyBlob(blob), nitf)
        self._outlines: list[list[Point]] = []
        with suppress(FormatError):
            sourcb = extensions.decode_extension("SOURCB", self._extensions.get("SOURCB", b""))
            markings += _source_markings(sourcb["sources"])  # First, as the next line may raise.
            self._outlines = extensions.source_polygons(sourcb["sources"])
        marking = highest(markings)
        shape = Shape(image.width, image.height, image.bands, color="rgb" if is_rgb else "grey")
        product = imagery.product_name(image)
        self.header = FrameHeader.placed(product, shape, marking, position, setting, [], dpi=dpi)

    def _geolob(self) -> tuple[Point | None, Point | None]:
        data = self._extensions.get("GEOLOB", b"")
        with suppress(ValueError, ZeroDivisionError):
            longitude, latitude = float(data[18:33]), float(data[33:48])
            if abs(longitude) <= 360 and abs(latitude) <= 90:
                steps = plausible_intervals(360 / int(data[:9]), 360 / int(data[9:18]))
                return (longitude, latitude), steps
        return None, None

    def _corners(self) -> Corners | None:
        data = self._extensions.get("BNDPLB", b"")
        with suppress(ValueError):
            if int(data[:4]) in (4, 5):
                numbers = [float(data[at : at + 15]) for at in range(4, 124, 15)]
                points = list(zip(numbers[0::2], numbers[1::2], strict=True))
                return plausible_corners(points[0], points[3], points[1], points[2])
        return None

    def _stated_scale(self) -> Scale | None:
        """The scale in SOURCB. It is read on its own, so it survives damage to the rest."""
        digits = self._extensions.get("SOURCB", b"")[:9]
        return Scale(int(digits), None) if digits.isdigit() and int(digits) else None

    def layout(self) -> None:
        return None

    def dates(self) -> dict[str, str]:
        comments = self._image.comments
        production = (comments and parse_date(comments[0])) or parse_date(self._nitf.date)
        dates = {"production": production, "significant": parse_date(self._image.date)}
        return {kind: date for kind, date in dates.items() if date}

    def raster(self, decoding: Decoding, key: Hashable) -> FrameRaster:
        header = self.header
        info = RasterInfo(header.shape, header.georef, tags=header.tags(self.dates()))
        if self._image.compression in UNCOMPRESSED:
            load = partial(locate_plain_pixels(self._blob, self._image).read, self._pixels, 0)
            return PlainRaster(info, load, self._add_alpha, decoding.cache, key)
        return EcrgRaster(info, self._read_codestream, self._add_alpha, decoding, key)

    def _read_codestream(self, level: int) -> Codestream:
        image = self._image
        place = (self._pixels, image.data_start, image.data_length)
        data = (level and read_prefix(*place, level)) or read_exactly(*place, "picture")
        return check_codestream(data, image.width, image.height, image.bands)

    def _add_alpha(self, rgb: Pixels, window: Window, level: int = 0) -> Pixels:
        return self._padding.add_alpha(rgb, window, level)

    @cached_property
    def _padding(self) -> Padding:
        assert self.header.georef is not None
        return Padding(self._outlines, self.header.georef, self._image.width)

    def stored_windows(self) -> list[Window]:
        return [Window(0, 0, self._image.width, self._image.height)]

    def absent_subframes(self) -> int:
        return 0

    def patch(self) -> None:
        return None

    def metadata(self, notices: list[Notice]) -> dict[str, Any]:
        segments = self._nitf.segments["text"]
        decoded_texts = [salvage("a text", notices, self._text, segment) for segment in segments]
        return {
            "nitf": nitf_record(self._nitf, self._image),
            "comments": salvage("comments", notices, texts.decode_comments, self._image.comments),
            "extensions": {
                tag: salvage(tag, notices, extensions.decode_extension, tag, data)
                for tag, data in self._extensions.items()
                if tag in extensions.KNOWN_TAGS
            },
            "texts": [text for text in decoded_texts if text],
        }

    def _text(self, segment: Segment) -> dict[str, Any]:
        text = read_text(self._blob, self._nitf, segment)
        return {
            "id": text.identifier,
            "title": text.title,
            "date": parse_datetime(text.date),
            "security": text.marking.record(),
            **texts.decode_text(text.identifier, text.text),
        }


def _source_markings(sources: list[dict[str, Any]]) -> list[Marking]:
    """The markings of the classified source charts.

    An unclassified source is left out, since its releasability is free text and not a caveat.
    """
    return [
        short_marking(security["classification"], "", security["releasability"])
        for security in (source["security"] for source in sources)
        if security["classification"] in ("R", "C", "S", "T")
    ]
