"""NITF headers as JSON, and `salvage`, which skips a damaged piece of metadata with a warning."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from rpffs.errors import FormatError
from rpffs.formats.dates import parse_datetime
from rpffs.formats.nitf import Nitf
from rpffs.formats.nitf_image import Image
from rpffs.runtime.problems import Notice

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def nitf_record(nitf: Nitf, image: Image | None) -> dict[str, Any]:
    record: dict[str, Any] = {
        "version": nitf.version,
        "originating_station": nitf.station,
        "originator": nitf.originator,
        "date": parse_datetime(nitf.date),
        "title": nitf.title,
        "security": nitf.marking.record(),
    }
    if image:
        record["image"] = {
            "identifier": image.identifier,
            "date": parse_datetime(image.date),
            "title": image.title,
            "source": image.source,
            "security": image.marking.record(),
            "compression": image.compression,
            "comments": image.comments,
        }
    return record


def salvage(
    what: str,
    notices: list[Notice],
    read: Callable[Arguments, Result],
    *args: Arguments.args,
    **kwargs: Arguments.kwargs,
) -> Result | None:
    try:
        return read(*args, **kwargs)
    except FormatError as error:
        notices.append(Notice("bad-metadata", f"{what} left out: {error.cause}", "warning"))
        return None
