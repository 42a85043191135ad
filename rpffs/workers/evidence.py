"""Settles whether a failed JPEG 2000 decode is the frame's fault or the machine's.

OpenJPEG's own words cannot: short of memory, it complains of the data, says nothing, or crashes.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from rpffs.errors import SEE_DOCTOR, FormatError, SourceError
from rpffs.formats.binary import damaged
from rpffs.formats.decoder import Job
from rpffs.limits import MIB
from rpffs.raster.base import Window
from rpffs.workers import test_card
from rpffs.workers.protocol import CODEC
from rpffs.workers.worker import Worker, WorkerCrashedError, WorkerDiedError

PATIENCE_SECONDS = 20
_PIXELS_A_SECOND = 1_000_000
_TRIALS = 2
_CARD_LEVEL = 5
_MARGIN = 256  # Pixels around a window, for the blocks that reach into it.
_BYTES_A_SAMPLE = 16  # OpenJPEG holds up to three copies, as words.


def decode_once(worker: Worker, job: Job, threads: int = 1) -> list[bytes]:
    """Decode in one worker. A FormatError from this does not yet prove the frame damaged."""
    window, codestream = job.window, job.codestream
    arguments = (window, job.level, threads, job.keep_codec and codestream.is_one_tile)
    seconds = PATIENCE_SECONDS + window.width * window.height // _PIXELS_A_SECOND
    return worker.run((CODEC, "decode"), [codestream.data], arguments, seconds, job.key)


def decode_with_evidence(
    borrow: Callable[[], AbstractContextManager[Worker]], job: Job
) -> list[bytes]:
    """Retry a failed decode in a worker that first proves it has memory and a working codec.

    Raises FormatError only if the frame fails there too, or crashes the decoder in every trial.
    """
    crashes = 0
    for _ in range(_TRIALS):
        try:
            with borrow() as worker:
                _prove_fit(worker, job)
                try:
                    return decode_once(worker, job)
                except WorkerCrashedError:
                    crashes += 1
                    raise
                except FormatError:
                    _prove_fit(worker, job)  # The memory may have gone meanwhile.
                    raise
        except WorkerDiedError as error:
            cause = error.cause
    raise damaged("it crashes the JPEG 2000 decoder") if crashes == _TRIALS else SourceError(cause)


def memory_needed(job: Job) -> int:
    """An upper bound on the bytes of memory that decoding `job` takes."""
    window, codestream = job.window, job.codestream
    samples = (window.width + _MARGIN) * (window.height + _MARGIN) * codestream.bands
    return samples * _BYTES_A_SAMPLE + codestream.table_bytes + 4 * codestream.nbytes + 16 * MIB


def _prove_fit(worker: Worker, job: Job) -> None:
    worker.run((CODEC, "reserve"), (), (memory_needed(job),), PATIENCE_SECONDS)
    side = test_card.SIDE >> _CARD_LEVEL
    card = Job("test card", test_card.codestream(), Window(0, 0, side, side), _CARD_LEVEL, False)
    try:
        (tile,) = decode_once(worker, card)
        is_fit = test_card.is_shown_by(np.frombuffer(tile, np.uint8).reshape(side, side, 3))
    except (FormatError, WorkerCrashedError):
        is_fit = False
    if not is_fit:
        worker.stop()
        raise WorkerDiedError(
            f"the JPEG 2000 decoder fails even on a sound picture; reinstall OpenJPEG{SEE_DOCTOR}"
        )
