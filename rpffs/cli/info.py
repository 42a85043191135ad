"""`rpffs info`."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from rpffs.cli.common import UntouchedPath
from rpffs.common.text import printable

if TYPE_CHECKING:
    from rich.table import Table

JsonObject = dict[str, Any]

_ERRORS_SHOWN = 5
_UNLIMITED_WIDTH = 10_000
_COUNTS = ("Frames", "Missing", "Listed", "Other discs", "Bands")


@click.command("info", epilog="\b\nExample:\n  rpffs info /media/cdrom")
@click.argument("source", type=UntouchedPath())
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(source: str, as_json: bool) -> None:
    """Say what a frame, volume or library holds.

    SOURCE is a folder, a disc image, an archive, a table of contents, a frame or an IMAGINE file.
    """
    from rpffs.audit.summary import summarise
    from rpffs.views.json_text import json_text

    summary = summarise(source)
    if as_json:
        click.echo(json_text(summary).encode(), nl=False)
        return
    from rich.console import Console

    console = Console()
    if not console.is_terminal:
        console.width = _UNLIMITED_WIDTH  # So that a script finds each row on one line.
    with console.capture() as captured:
        for table in _tables(summary):
            console.print(table)
            console.print()
    click.echo("\n".join(line.rstrip() for line in captured.get().rstrip().split("\n")))


def _tables(summary: JsonObject) -> Iterator["Table"]:
    source = summary["source"]
    yield _table(None, [(name, fact) for name, fact in _facts(summary) if fact])
    if summary["series"] and not summary["frame"]:
        columns = ("Product", "Series", "Scale", "Zones", "Frames", "Missing", "Extent")
        yield _table(columns, map(_series_row, summary["series"]))
    if lists := summary["tocs"] + summary["currency_files"]:
        titles = ("Table of contents", "Listed", "Missing", "Other discs", "Marking")
        yield _table(titles, (_list_row(each, source) for each in lists))
    if summary["images"]:
        titles = ("IMAGINE file", "Pixels", "Bands", "Coordinate system", "Upper left")
        yield _table(titles, (_image_row(each, source) for each in summary["images"]))
    if errors := summary["errors"]:
        rows = [(_below(each["file"], source), each["message"]) for each in errors[:_ERRORS_SHOWN]]
        if more := len(errors) - len(rows):
            rows.append((f"and {more:,} more", "`rpffs check` lists them"))
        yield _table(("File", "Fault"), rows)


def _table(titles: Sequence[str] | None, rows: Iterable[Sequence[str]]) -> "Table":
    """Columns that are empty throughout are left out."""
    from rich.table import Table
    from rich.text import Text

    cells = list(rows)
    kept = [at for at, column in enumerate(zip(*cells, strict=True)) if any(column)]
    table = Table(box=None, pad_edge=False, show_header=titles is not None)
    for at in kept:
        title = titles[at] if titles else ""
        table.add_column(title, justify="right" if title in _COUNTS else "left", overflow="fold")
    for row in cells:
        table.add_row(*(Text(printable(row[at])) for at in kept))  # Text is never markup.
    return table


def _facts(summary: JsonObject) -> Iterator[tuple[str, str]]:
    yield "Source", summary["source"]
    security = summary["security"]
    doubt = ", or higher: a table of contents cannot be read" if "unconfirmed" in security else ""
    yield "Marking", security["marking"] + doubt
    if summary["frame"]:
        yield from _frame_facts(summary["frame"])
    elif summary["series"] or summary["unreadable"]:
        others = [f"{summary[key]:,} {key}" for key in ("missing", "unreadable") if summary[key]]
        present = f"{summary['frames']:,}"
        yield "Frames", ", ".join([f"{present} readable", *others]) if others else present
    if not summary["frame"]:
        yield "Overviews, legends", _count(summary["overviews_and_legends"])
    yield "Extent", _extent(summary["bounds"], decimals=6 if summary["frame"] else 2)
    for kind, dates in summary["dates"].items():
        yield f"{kind.capitalize()} date", " to ".join(dict.fromkeys(dates.values()))


def _frame_facts(frame: JsonObject) -> Iterator[tuple[str, str]]:
    yield frame["kind"].capitalize(), frame["name"] + " (a patch)" * frame["is_patch"]
    yield "Product", frame["product"]
    yield "Series", _series(frame)
    yield "Scale", frame["scale"]
    yield "Zone", frame["zone"]
    yield "Edition", _count(frame["edition"])
    yield "Pixels", _size(frame) + (f" at {frame['dpi']} DPI" if frame["dpi"] else "")
    if transform := frame["transform"]:
        unit = "degrees" if frame["crs"] == "EPSG:4326" else "metres"
        yield "Pixel size", f"{transform[1]:.9g} x {-transform[5]:.9g} {unit}"
        yield "Coordinate system", frame["crs"]
    for warning in frame["warnings"]:
        yield "Oddity", warning


def _series_row(series: JsonObject) -> tuple[str, ...]:
    return (
        series["product"] or "",
        _series(series),
        series["scale"] or "",
        " ".join(series["zones"]),
        f"{series['frames']:,}",
        _count(series["missing"]),
        _extent(series["bounds"], decimals=1),
    )


def _list_row(toc: JsonObject, source: str) -> tuple[str, ...]:
    absent = (_count(toc.get(key)) for key in ("missing", "on_other_discs"))
    return _below(toc["file"], source), f"{toc['listed']:,}", *absent, toc["security"]["marking"]


def _image_row(image: JsonObject, source: str) -> tuple[str, ...]:
    crs, transform = image["crs"] or "unknown", image["transform"]
    named = re.match(r'\w+\["([^"]*)"', crs)
    return (
        _below(image["file"], source),
        f"{_size(image)} {image['pixel_type']}",
        _count(image["bands"]),
        named[1] if named else crs,
        f"{transform[0]:.9g}, {transform[3]:.9g}" if transform else "",
    )


def _series(record: JsonObject) -> str:
    return " ".join(filter(None, (record["series"], record["series_name"])))


def _size(record: JsonObject) -> str:
    return f"{record['width']} x {record['height']}"


def _count(count: int | None) -> str:
    return f"{count:,}" if count else ""


def _below(file: str, source: str) -> str:
    real = os.path.realpath(source)
    for folder in (real, source, os.path.dirname(real), os.path.dirname(source)):
        if file.startswith(folder + "/"):
            return file[len(folder) + 1 :]
    return file


def _extent(bounds: Sequence[float] | None, decimals: int) -> str:
    """Eastwards, so that 170E to 170W crosses 180 degrees."""
    if bounds is None:
        return ""
    west, south, east, north = (
        f"{abs(degrees):.{decimals}f}{sides[degrees < 0]}"
        for degrees, sides in zip(bounds, ("EW", "NS") * 2, strict=True)
    )
    return f"{west} to {east}, {south} to {north}"
