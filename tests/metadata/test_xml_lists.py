import re
from contextlib import suppress

import pytest
from hypothesis import given, settings

from rpffs import limits
from rpffs.errors import FormatError
from rpffs.formats.ecrg.xml_lists import ListedFrame, parse_currency, parse_toc
from rpffs.formats.scale import Scale
from tests import needs
from tests.metadata.documents import CURRENCY, DECLARATION, TOC
from tests.metadata.mutation import EDITS, is_strict_json, mutate

BOTH = pytest.mark.parametrize(
    ("parse", "text"), [(parse_toc, TOC), (parse_currency, CURRENCY)], ids=["toc", "currency"]
)


def edited(old, new, text=TOC):
    assert old in text
    return parse_toc(text.replace(old, new).encode())


def with_doctype(doctype, text=TOC):
    return text.replace(DECLARATION, DECLARATION + doctype)


def metadata(toc):
    return toc.document["file_header"]["media_metadata"]


def line_of(piece):
    return TOC[: TOC.index(piece)].count("\n") + 1


def test_toc():
    toc = parse_toc(TOC.encode())
    assert toc.frames[0] == ListedFrame(
        *("000000009S0013.LF2", "clfc\\2", "1:500 K", Scale(500_000), 1, "LF", "2"),
        *(("R", "XN", ""), "Charts", "Disc1", ("North", "South"), None),
    )
    assert (toc.frames[1].scale, toc.frames[1].zone) == (Scale(1_000_000), "A")
    assert toc.frames[1].security is None
    assert (toc.security, toc.notices) == (("U", "US", "PS"), ())
    assert toc.series_scales == {"Q7": Scale(12_500)}
    scales = [{"size": "1:500,000"}, {"size": "1:1,000,000"}]
    disc = {"id": "Disc1", "frame_list": {"number_of_frames": 2, "scale": scales}}
    assert toc.document["product"] == [{"product_title": "Charts", "disc": [disc]}]
    media = metadata(toc)
    assert (media["media_edition"], media["stock_number"]) == (3, "0042")
    assert media["media_production_date"] == "2008-03-13"
    assert media["governing_standard"]["standard_date"] == "2008-02-21"
    assert media["bounding_rectangle"]["lat_lon"][0] == {"latitude": 34.25, "longitude": -85.5}
    assert media["media_producer"] == {"producer_name": "Test works", "producer_information": []}
    assert media["legend_list"]["legend"][0]["legend_source"] == ["SEC"]


def test_currency():
    currency = parse_currency(CURRENCY.encode())
    (frame,) = currency.frames
    assert (frame.name, frame.version, frame.frame_path) == ("000000009S0023.LF2", 2, "")
    product = {"product_title": "Charts", "product_edition": 4, "product_date": "2009-03-26"}
    assert frame.extra == {"located_on_product": [{"title": "Charts", **product}]}
    assert currency.document["file_header"]["file_updated"] == "2009-04-17"
    assert (currency.security, currency.notices) == (("U", "US", "PS"), ())


def root_edit(text, addition):
    return re.sub(r"<(Table_of_Contents|Frame_Currency_List)", rf"\g<0> {addition}", text)


SAVED = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace("UTF-8", "UTF-16").encode("utf-16"),
    "utf-16-le unmarked": lambda t: t.encode("utf-16-le"),
    "utf-16-be unmarked": lambda t: ("\n" + t).encode("utf-16-be"),
    "utf-32": lambda t: t.encode("utf-32"),
    "1252": lambda t: t.replace("UTF-8", "windows-1252").encode("cp1252"),
    "1252 called latin-1": lambda t: t.replace("UTF-8", "ISO-8859-1").encode("cp1252"),
    "latin-9": lambda t: t.replace("UTF-8", "ISO-8859-15").encode("iso8859-15"),
    "utf-8 called utf-16": lambda t: t.replace("UTF-8", "utf-16").encode(),
    "utf-8 called 1252": lambda t: t.replace("UTF-8", "windows-1252").encode(),
    "crlf": lambda t: t.replace("\n", "\r\n").encode(),
    "cr": lambda t: t.replace("\n", "\r").encode(),
    "blank lines": lambda t: f"\n \n<!-- note -->{t}\n\x1a\0\0".encode(),
    "external dtd": lambda t: with_doctype('<!DOCTYPE x SYSTEM "toc.dtd">', t).encode(),
    "internal dtd": lambda t: with_doctype(
        "<!DOCTYPE x [<!-- it's ]> --><ELEMENT a (b)><!ATTLIST frame z CDATA ']>'>]>", t
    ).encode(),
    "entity": lambda t: with_doctype(
        '<!DOCTYPE x [<!ENTITY w "Test w&#111;rks">]>', t.replace("Test works", "&w;")
    ).encode(),
    "namespace": lambda t: root_edit(
        t, 'xmlns="urn:e" xmlns:i="http://www.w3.org/2001/XMLSchema-instance" i:type="a"'
    ).encode(),
    "prefix": lambda t: re.sub(r"<(/?)(?=\w)", r"<\1e:", root_edit(t, 'xmlns:e="urn:e"')).encode(),
    "upper case": lambda t: re.sub(r"</?\w+| \w+=", lambda m: m[0].upper(), t).encode(),
    "padding": lambda t: re.sub(r">([^<\n]+)<", r">\n  \1\t<", t).replace('">', ' ">').encode(),
    "comments": lambda t: t.replace(">lf<", "><![CDATA[l]]><!-- c --><?p i?>f<").encode(),
}


@BOTH
@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(parse, text, way):
    assert parse(SAVED[way](text)) == parse(text.encode())


@BOTH
def test_the_dtd_as_the_standard_prints_it(parse, text):
    standard = needs.shared("specs/mil-prf-32283-ecrg.txt").read_text()
    root = re.search(r"\n<(\w+)>", text)[1]
    doctype = re.search(rf"<!DOCTYPE {root} \[.*?\]>", standard, re.DOTALL)[0]
    assert "<ELEMENT" in doctype
    assert parse(with_doctype(doctype, text).encode()) == parse(text.encode())


def test_an_undeclared_code_page_is_named():
    toc = parse_toc(TOC.encode("cp1252"))
    assert toc.document == parse_toc(TOC.encode()).document
    assert [notice.code for notice in toc.notices] == ["xml-encoding"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (">20080313<", ">13 March 2008<"),
        (">20080313<", ">3/13/2008<"),
        (">1234567<", ">1.234.567<"),
        (">1234567<", ">1,234,567.00<"),
        (">1:12.5 K<", ">1/12 500<"),
        (">34.25,-85.5<", ">34,25; \u221285,5<"),
        (">34.25,-85.5<", ">34.25N 85.5W<"),
        ("<frame_zone>2<", "<frame_zone>02<"),
    ],
)
def test_other_spellings(old, new):
    assert edited(old, new) == parse_toc(TOC.encode())


def test_report_28_scale_spellings():
    toc = edited("1:1000 K", "1:12.5 K", TOC.replace("1:500 K", "1:500,000"))
    assert [frame.scale.denominator for frame in toc.frames] == [500_000, 12_500]


def test_an_ambiguous_value_stays_text_and_is_reported():
    toc = edited("20080313", "01/02/2008")
    assert metadata(toc)["media_production_date"] == "01/02/2008"
    (notice,) = toc.notices
    assert notice.message.startswith(f"line {line_of('20080313')}: media_production_date '01/02")


def test_missing_elements():
    toc = parse_toc(
        b"<Table_of_Contents><frame_list number_of_frames='3'><frame name='a.lf2'/><frame/>"
        b"</frame_list></Table_of_Contents>"
    )
    assert toc.frames == [ListedFrame("A.LF2", "", "", None, None, "", "", None, "", "", (), None)]
    assert toc.security == ("", "", "")
    codes = {notice.code for notice in toc.notices}
    assert codes == {"xml-missing-element", "xml-unnamed-frame", "xml-frame-count"}


def test_unknown_parts_are_kept():
    toc = edited(
        "<frame_version>001</frame_version>",
        "<frame_version>00A</frame_version><Note by='x'>a</Note><tag>1</tag><tag>2</tag>",
        TOC.replace("<product ", "<format>9</format><product ").replace('.lf2"', '.lf2" b="c"'),
    )
    assert toc.frames[0].version is None
    note = {"by": "x", "text": "a"}
    assert toc.frames[0].extra == {
        "b": "c",
        "frame_version": "00A",
        "note": note,
        "tag": ["1", "2"],
    }
    assert toc.document["xml:format"] == "9"
    assert "format" not in toc.document


def test_a_series_with_two_scales_has_none():
    second = "<extension code='Q7'><chart_scale>1:50K</chart_scale></extension>"
    toc = edited("</extension_list>", second + "</extension_list>")
    assert (toc.series_scales, toc.notices[0].code) == ({}, "xml-series-conflict")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"Test disc", b"R & D", "malformed XML"),
        (b"Test disc", b"\x1b[0m", "malformed XML"),
        (b"Test disc", b"&nbsp;", "'nbsp' not defined"),
        (b"Test disc", b"\xe9", "0xe9 is not utf-8"),
        (b"</media_title>", b"</title>", "malformed XML"),
        (b"Table_of_Contents", b"html", "the root element is <html>"),
        (b"<frame_zone>a", b"<frame_zone>b</frame_zone><frame_zone>a", "two different"),
        (b"<country_code>", b"<classification>S</classification><country_code>", "two class"),
        (b"<shapefile>", b"<security>S</security><shapefile>", "two different markings"),
    ],
)
def test_refusals_name_the_cause_and_line(old, new, cause):
    data = ("\n" + with_doctype("<!DOCTYPE x [\n]>")).encode().replace(old, new)
    with pytest.raises(FormatError, match=f"^line {line_of(old.decode()) + 2}: .*{cause}"):
        parse_toc(data)


@pytest.mark.parametrize("data", [b"", b"\xef\xbb\xbf", b"x", b"<!-- -->", TOC.encode()[:-30]])
def test_empty_or_cut_short(data):
    with pytest.raises(FormatError):
        parse_toc(data)


def test_many_unclosed_comments_in_a_dtd_literal():
    doctype = f'<!DOCTYPE x [<!ATTLIST a b CDATA "{"<!--" * 30_000}">]>'
    assert parse_toc(with_doctype(doctype).encode()) == parse_toc(TOC.encode())


def test_nothing_external_is_loaded(tmp_path):
    (tmp_path / "text").write_text("outside")
    (tmp_path / "dtd").write_text('<!ENTITY e "outside">')
    padding = " " * limits.XML_PROLOG_BYTES
    for doctype in (
        f'<!DOCTYPE x [<!ENTITY e SYSTEM "{tmp_path}/text">]>',
        f'<!DOCTYPE x SYSTEM "{tmp_path}/dtd">',
        f'<!DOCTYPE x [<!ENTITY % p SYSTEM "{tmp_path}/dtd"> %p;]>',
        f'<!DOCTYPE x><!DOCTYPE x [<!ENTITY e SYSTEM "{tmp_path}/text">]>',
        f'<!--{padding}--><!DOCTYPE x [<!ENTITY e SYSTEM "{tmp_path}/text">]>',
    ):
        with pytest.raises(FormatError, match=r"external entities are refused|malformed|exceeds"):
            edited("Test disc", "&e;", with_doctype(doctype))


def test_entity_expansion_is_bounded():
    nested = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    with pytest.raises(FormatError, match="nested"):
        edited("Test disc", "&e9;", with_doctype(f'<!DOCTYPE x [<!ENTITY e0 "a">{nested}]>'))
    with pytest.raises(FormatError, match="expand past the limit"):
        edited(
            "Test disc", "&e;" * 9999, with_doctype(f'<!DOCTYPE x [<!ENTITY e "{"a" * 9999}">]>')
        )


@pytest.mark.parametrize("depth", [limits.XML_DEPTH, 100_000])
@pytest.mark.parametrize("place", ["Test disc", "North"])
def test_depth_is_bounded(depth, place):
    with pytest.raises(FormatError, match="nest past the limit of 64"):
        edited(place, "<a>" * depth + "</a>" * depth)


@pytest.mark.parametrize(
    ("limit", "value"), [("TOC_BYTES", 1000), ("TOC_ENTRIES", 1), ("XML_ELEMENTS", 20)]
)
def test_size_is_bounded(monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(FormatError, match=f"limit of {value:,}"):
        parse_toc(TOC.encode())


@pytest.mark.parametrize(
    ("piece", "cause"),
    [
        ("<a/>" * 10**6, "elements exceed"),
        ("a" * 3 * limits.MIB, "text exceeds"),
        ("<a " + " ".join(f'a{n}=""' for n in range(300)) + "/>", "attributes exceed"),
    ],
    ids=["elements", "text", "attributes"],
)
def test_bulk_is_bounded(piece, cause):
    with pytest.raises(FormatError, match=cause):
        edited("North", piece)


def test_a_long_list_shares_its_values_and_holds_few_elements(monkeypatch):
    monkeypatch.setattr(limits, "XML_ELEMENTS", 200)
    frame = re.search(r"<frame .*?</frame>", TOC, re.DOTALL)[0]
    toc = edited(frame, "".join(frame.replace("000000009s", f"{n:010}") for n in range(3000)))
    assert [listed.name[:10] for listed in toc.frames[:-1]] == [f"{n:010}" for n in range(3000)]
    assert len({(id(listed.sources), id(listed.frame_path)) for listed in toc.frames}) == 2
    assert toc.document == parse_toc(TOC.encode()).document


@BOTH
@settings(max_examples=200)
@given(edits=EDITS)
def test_any_damage_gives_a_result_or_a_format_error(parse, text, edits):
    for way in ("crlf", "utf-16", "1252", "entity"):
        with suppress(FormatError):
            result = parse(mutate(SAVED[way](text), edits))
            assert is_strict_json([result.document, [frame.extra for frame in result.frames]])
