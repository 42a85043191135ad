"""A JPEG 2000 codestream that is known to be sound. Failing on it is the machine's fault.

It has the size and wavelet of an ECRG frame, and shows four squares of one colour each.
"""

import base64

import numpy as np

from rpffs.formats.decoder import Codestream
from rpffs.formats.ecrg.codestream import check_codestream
from rpffs.raster.base import Pixels

SIDE = 2304

_COLORS = [[(207, 39, 50), (31, 151, 65)], [(43, 68, 196), (227, 221, 117)]]
_TOLERANCE = 2
_DATA = """
    /0//UQAvAAAAAAkAAAAJAAAAAAAAAAAAAAAJAAAACQAAAAAAAAAAAAADBwEBBwEBBwEB/1IADAACAAEBBQQEAAD/XAAj
    QncgdvB28HbAbwBvAG7gZ1BnUGdoUAVQBVBHV9NX01di/5AACgAAAAABkgAB/5Pj8VH/BP9G5PL+qUsL/3+LInjBHwzP
    uEvvy86738uqUzfUaNqt+C1geTc+wAARCKxA1ZPS3qNtttttttttwCXwPRYT8hL/e0BeNsH0qUvDtq5Swv9ICJriQ8sK
    SAvLkcKDyvBH5AVP5QjnChQAXKLj8Ov3TfT6QPJV2UsL4zVgA7mZEGIAAAAAwkJXPbJqQWkBNyYZ38nWLKhk9So7Nm25
    JJJJJJJJJJJNUmJQABUJESjPQHqNtttttt123BrsiAf+rIxD8IskPunMQ9sliHtjOB1NAAIUttkDSvt65CnVtvHq0xQA
    XK2p5+6fPb3vBncFLxFQVK/j8VFvHzp4FABcrann7qQytCvPx63fUaPZy9/zhbhmKDDIaNmdUEwpTOTIaEFacosKcFkX
    wL97+bagAAAAAADCQl//P0/AR/Sv/ERGEVBUr866eNgx6dS6L1auEVBUrann7p89ve8GdwPX4OQA8vTZslNb/2yA4NSA
    j6CgGRw//aV+gICAgICAgICAgICA/9k=
"""


def codestream() -> Codestream:
    return check_codestream(base64.b64decode(_DATA), SIDE, SIDE)


def is_shown_by(picture: Pixels) -> bool:
    """Whether a picture of the whole card, at any level, has its colours."""
    quarter = len(picture) // 4
    middles = picture[quarter :: 2 * quarter, quarter :: 2 * quarter]
    return bool(np.abs(middles - np.array(_COLORS)).max() <= _TOLERANCE)
