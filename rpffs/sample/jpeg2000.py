"""JPEG 2000 codestreams with the coding parameters of MIL-PRF-32283."""

import io
import tempfile
from pathlib import Path

import numpy as np

from rpffs.errors import SetupError
from rpffs.sample.pixels import Bytes

LAYER_RATIOS = (256, 128, 64, 32, 20)
LEVELS = 5


def encode(picture: Bytes) -> bytes:
    """A raw codestream of a (side, side, 3) picture."""
    import glymur

    if glymur.version.openjpeg_version_tuple[0] < 2:
        raise SetupError("OpenJPEG is missing; on Debian and Ubuntu, install libopenjp2-7")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "frame.j2k")
        glymur.Jp2k(
            path,
            data=picture,
            cratios=LAYER_RATIOS,
            numres=LEVELS + 1,
            prog="RPCL",
            psizes=[(256, 256)] * (LEVELS + 1),
            cbsize=(64, 64),
            irreversible=True,
            mct=True,
            sop=True,
            eph=True,
            plt=True,
            tlm=True,
        )
        return path.read_bytes()


def decode(codestream: bytes) -> Bytes:
    from PIL import Image

    return np.asarray(Image.open(io.BytesIO(codestream)))


def pattern(side: int, seed: int = 0) -> Bytes:
    """Twelve by twelve squares of random colours, none dark enough to pass for padding."""
    squares = np.random.default_rng(seed).integers(48, 240, size=(12, 12, 3), dtype=np.uint8)
    square_at = np.arange(side) * 12 // side
    return squares.take(square_at, axis=0).take(square_at, axis=1)
