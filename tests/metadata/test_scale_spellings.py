from fractions import Fraction

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rpffs.formats.scale import Scale, parse_scale

CHARTS = {
    500_000: [
        *("1:500 K", "1:500k", "1:500,000", "1:500.000", "1:500 000", "1:500\u202f000"),
        *("1:500'000", "1:500\u2019000", "1:5,00,000", "1/500000", "500000", "500K", "1:0.5M"),
        *(" 1 : 500000\0\0", "1:500000.0", "1:500,000.00", "5.00E+05", "1\uff1a500000", "500,000"),
    ],
    1_000_000: ["1:1M", "1:1m", "1M", "1:1,000,000", "1:1.000.000", "1:1000 K", "1:1,000 K"],
    12_500: ["1:12.5K", "1:12.5 K", "1:12,5 K", "1:12.500", "1:12,500", "12500"],
    1_500_000: ["1:1.5M", "1:1.500M", "1:1,5 million"],
    10_000_000: ["1:10M", "10M"],
}


@pytest.mark.parametrize(("text", "value"), [(t, v) for v in CHARTS for t in CHARTS[v]])
def test_chart_scales(text, value):
    assert parse_scale(text) == Scale(value, None)


@pytest.mark.parametrize(
    ("text", "scale"),
    [
        *((text, Scale(None, Fraction(10))) for text in ("10M", "10m", "10 metres", "10")),
        *((text, Scale(None, Fraction(1, 2))) for text in ("0.5m", ".5M", "0,5 m", "50CM")),
        ("1:10M", Scale(10_000_000, None)),
        ("50000", Scale(50_000, None)),
    ],
)
def test_imagery(text, scale):
    assert parse_scale(text, imagery=True) == scale


@pytest.mark.parametrize(
    "text",
    ["", "Various", "1:", "1:0", "1:12.500K", "1:12.5", "500", "2:500", "1:5,0,0", "1:5 feet", "."],
)
def test_no_number_or_two_readings(text):
    assert parse_scale(text) is None


@pytest.mark.parametrize(
    ("scale", "text", "label"),
    [
        (Scale(1_000_000, None), "1:1,000,000", "1M"),
        (Scale(4_500_000, None), "1:4,500,000", "4500K"),
        (Scale(12_500, None), "1:12,500", "12500"),
        (Scale(None, Fraction(10)), "10 m", "10M"),
        (Scale(None, Fraction(1, 2)), "0.5 m", "50CM"),
        (Scale(None, Fraction(1, 8)), "0.125 m", "125MM"),
    ],
)
def test_text_and_label_read_back(scale, text, label):
    assert (scale.text, scale.label) == (text, label)
    assert parse_scale(text) == parse_scale(label, imagery=scale.metres is not None) == scale


@given(st.text("0123456789:/., 'KMcme+", max_size=14) | st.text(), st.booleans())
@example("1:" + "9" * 5000, False)
@example("9e99", True)
def test_any_text_gives_a_usable_scale_or_none(text, imagery):
    if scale := parse_scale(text, imagery):
        assert (scale.denominator is None) != (scale.metres is None)
        assert scale.label.isalnum()
        assert parse_scale(scale.text) == scale
