"""Reads many frames' headers: threads keep the medium busy, and worker processes parse."""

import zlib
from collections.abc import Callable, Sequence
from functools import partial

from rpffs.errors import Error
from rpffs.formats.binary import HEAD_BYTES, HeadBlob
from rpffs.formats.names import parse_name
from rpffs.formats.nitf import first_image_end
from rpffs.index.entries import file_digest
from rpffs.index.parsing import parse_headers
from rpffs.index.record_json import from_reply
from rpffs.index.records import Record, record_of
from rpffs.media.base import read_parts
from rpffs.media.host.pace import place_on_disc
from rpffs.runtime.parallel import in_batches, parallel_map
from rpffs.runtime.problems import Failure
from rpffs.runtime.progress import Advance
from rpffs.sources.files import SourceFile
from rpffs.sources.kinds import Kind
from rpffs.workers.pool import Runner

Outcome = Record | Failure | None
"""The result of reading a header: a record, a failure, or None if the file is not a frame."""

# Markings and dates also lie after the pixels. These tail sizes usually cover them, and a longer
# tail takes a second read.
_RPF_TAIL_BYTES, _ECRG_TAIL_BYTES = 2048, 8192
_LONGEST_TAIL = 65536
_RPF_NAME = 12
_BATCH = 64


def read_headers(
    files: Sequence[SourceFile], runner: Callable[[], Runner], workers: int, advance: Advance
) -> dict[SourceFile, Outcome]:
    on_discs = [file for file in files if file.home.pace.drive]
    others = [file for file in files if not file.home.pace.drive]
    read = partial(_read_batch, runner, advance)
    # One more thread than workers, so that bytes are ready whenever a worker is.
    batches = parallel_map(read, in_batches(others, _BATCH), workers + 1)
    batches += map(read, in_batches(sorted(on_discs, key=_disc_order), _BATCH))
    return {file: outcome for batch in batches for file, outcome in batch.items()}


def _disc_order(file: SourceFile) -> tuple[int, int]:
    """A sort key: the drive, then the file's position on the disc. Files on a mounted disc stay in
    name order, which is the order in which discs are written."""
    try:
        return file.home.pace.drive or 0, place_on_disc(file.blob)
    except Error:
        return 0, 0


def _read_batch(
    runner: Callable[[], Runner], advance: Advance, files: Sequence[SourceFile]
) -> dict[SourceFile, Outcome]:
    readers = max(file.home.pace.readers for file in files)
    read = dict(zip(files, parallel_map(_read_ends, files, readers), strict=True))
    ends = {file: parts for file, parts in read.items() if isinstance(parts, list)}
    wanted = [
        (file.setting, file.stat.size, _digest(file, head), bool(file.listed))
        for file, (head, _) in ends.items()
    ]
    (reply,) = runner()(parse_headers, [part for parts in ends.values() for part in parts], wanted)
    outcomes: dict[SourceFile, Outcome] = dict(zip(ends, from_reply(reply), strict=True))
    odd = [file for file in files if outcomes.get(file) is None]
    outcomes |= zip(odd, parallel_map(_examine, odd, readers), strict=True)
    advance(len(files))
    return outcomes


def _read_ends(file: SourceFile) -> list[bytes] | None:
    if file.has_frame_at_hand:
        return None
    if not (file.listed or parse_name(file.key)):
        # Probably not a frame, and the tail of a large file in a zip is costly to read.
        return None
    size = file.stat.size
    usual = _ECRG_TAIL_BYTES if len(file.key) > _RPF_NAME else _RPF_TAIL_BYTES
    try:
        with file.home.pace.turn():
            blob = file.blob
            head, tail = read_parts(blob, [(0, HEAD_BYTES), (max(0, size - usual), usual)])
            start = first_image_end(head) or size
            if usual < size - start <= _LONGEST_TAIL:
                tail = blob.read(start, size - start)
            return [head, tail]
    except Error:
        return None


def _examine(file: SourceFile) -> Outcome:
    """Read one header in this process. This is slow, but handles every oddity
    and reports errors."""
    try:
        with file.home.pace.turn(), file.attempt("header"):
            if file.kind is not Kind.FRAME:
                return None
            head = HeadBlob(file.blob)
            frame = file.frame() if file.has_frame_at_hand else file.read_frame(head)
            return record_of(frame, file.key, _digest(file, head.head))
    except Error as error:
        return Failure.of(error)


def _digest(file: SourceFile, head: bytes) -> int:
    """The frame's digest. It includes a checksum of the first bytes, to tell apart two files of one
    name that were written in the same instant."""
    return file_digest(file, zlib.crc32(head))
