"""TOC.xml and the currency file of an ECRG volume."""

from collections.abc import Callable, Sequence
from itertools import groupby
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from rpffs.sample.ecrg import EcrgSpec
from rpffs.sample.grid import Cell, Point, wrapped
from rpffs.sample.nitf import DATE, ORIGINATOR, Marking
from rpffs.sample.toc import highest

_TITLE = "SYNTHETIC"
_DESCRIPTION = "Synthetic charts. Not for navigation."


def toc_xml(frames: Sequence[EcrgSpec], *, media_size: int = 0) -> bytes:
    root = Element("Table_of_Contents")
    header = SubElement(root, "file_header", file_status="new")
    _fields(header, file_name="TOC.xml")
    _media_metadata(SubElement(header, "media_metadata"), frames, media_size)
    disc = SubElement(SubElement(root, "product", product_title=_TITLE), "disc", id="DISC1")
    _frame_list(disc, frames, _toc_entry)
    _extension_list(root, frames)
    return _document(root)


def currency_xml(frames: Sequence[EcrgSpec]) -> bytes:
    root = Element("Frame_Currency_List")
    header = SubElement(root, "file_header", file_updated=DATE)
    _fields(header, file_name="CURRENCY.xml")
    metadata = SubElement(header, "file_metadata")
    _fields(metadata, file_description=_DESCRIPTION, number_of_frames=str(len(frames)))
    _security(metadata, highest(frame.marking for frame in frames))
    _government_producer(metadata)
    _governing_standard(metadata)
    _fields(SubElement(metadata, "file_producer"), producer_name=ORIGINATOR)
    _frame_list(root, frames, _currency_entry)
    _extension_list(root, frames)
    return _document(root)


def _document(root: Element) -> bytes:
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'.encode()


def _fields(parent: Element, **texts: str) -> None:
    """Add a child element for each text that is not empty, with the keyword as its tag."""
    for tag, text in texts.items():
        if text:
            SubElement(parent, tag).text = text


def _media_metadata(media: Element, frames: Sequence[EcrgSpec], media_size: int) -> None:
    _fields(media, media_title=_TITLE)
    _government_producer(media)
    _fields(
        media,
        number_of_volumes="01",
        volume_sequence_number="01",
        stock_number="SYNTHETIC01",
        media_edition="02",
        media_production_date=DATE,
    )
    _bounding_rectangle(media, frames)
    _security(media, highest(frame.marking for frame in frames))
    _governing_standard(media)
    _fields(media, number_of_frames=str(len(frames)), media_size=str(media_size))
    _fields(SubElement(media, "media_producer"), producer_name=ORIGINATOR)
    _fields(media, media_description=_DESCRIPTION)
    archives = SubElement(media, "archive_list", number_of_archives="1")
    _fields(
        SubElement(archives, "prior_edition", edition="01"),
        previous_title=_TITLE,
        previous_edition="01",
        previous_production_date="20230115",
    )
    SubElement(media, "legend_list", number_of_legends="0", legend_directory="LEGEND")


def _bounding_rectangle(parent: Element, frames: Sequence[EcrgSpec]) -> None:
    points = [wrapped(point) for frame in frames for point in frame.cell.corners] or [Point(0, 0)]
    (south, north), (west, east) = ((min(axis), max(axis)) for axis in zip(*points, strict=True))
    rectangle = SubElement(parent, "bounding_rectangle")
    for point in (north, west), (north, east), (south, east), (south, west), (north, west):
        _fields(rectangle, lat_lon="{:.6f},{:.6f}".format(*point))


def _government_producer(parent: Element) -> None:
    _fields(
        SubElement(parent, "government_producer"),
        producer_name=ORIGINATOR,
        producer_address="None",
        producer_information="Not a government product",
    )


def _governing_standard(parent: Element) -> None:
    _fields(
        SubElement(parent, "governing_standard"),
        standard_name="Enhanced Compressed Raster Graphics (ECRG)",
        standard_number="MIL-PRF-32283",
        standard_date="21 FEB 2008",
    )


def _security(parent: Element, marking: Marking) -> None:
    _fields(
        SubElement(parent, "security"),
        classification=marking.classification,
        country_code=marking.country,
        release_marking=marking.release_code or marking.release,
    )


def _scale(cell: Cell) -> str:
    return f"1:{cell.scale / 1000:g} K"


def _frame_list(
    parent: Element, frames: Sequence[EcrgSpec], fill: Callable[[Element, EcrgSpec], None]
) -> None:
    listing = SubElement(parent, "frame_list", number_of_frames=str(len(frames)))
    ordered = sorted(frames, key=lambda frame: -frame.cell.scale)
    for size, group in groupby(ordered, lambda frame: _scale(frame.cell)):
        scale = SubElement(listing, "scale", size=size)
        for frame in group:
            fill(SubElement(scale, "frame", name=frame.name), frame)


def _identity(entry: Element, frame: EcrgSpec) -> None:
    cell = frame.cell
    _fields(
        entry, frame_version=frame.name[10:13], frame_chart_type=cell.series, frame_zone=cell.zone
    )
    _security(entry, frame.marking)


def _toc_entry(entry: Element, frame: EcrgSpec) -> None:
    _fields(entry, frame_path=frame.folder.replace("/", "\\"))
    _identity(entry, frame)
    sources = SubElement(entry, "source_list", number_of_sources=str(len(frame.sources)))
    for source in frame.sources:
        _fields(sources, source=source.name)


def _currency_entry(entry: Element, frame: EcrgSpec) -> None:
    _identity(entry, frame)
    product = SubElement(entry, "located_on_product", title=_TITLE)
    _fields(product, product_title=_TITLE, product_edition="02", product_date=DATE)


def _extension_list(parent: Element, frames: Sequence[EcrgSpec]) -> None:
    extensions = SubElement(parent, "extension_list")
    for series, cell in {frame.cell.series: frame.cell for frame in frames}.items():
        _fields(
            SubElement(extensions, "extension", code=series),
            chart_code=series,
            chart_type=series,
            chart_scale=_scale(cell),
            chart_description=f"Synthetic chart of series {series}",
        )
