"""`rpffs check` finds each fault once, and none in sound sources."""

import ast
import errno
import re
import shutil
from dataclasses import replace

import pytest

from rpffs.cli import check
from rpffs.errors import SourceError
from rpffs.media.host.files import FileBlob
from rpffs.sample import (
    NINES,
    Cell,
    EcrgSpec,
    FrameSpec,
    Marking,
    Toc,
    currency_xml,
    frame_coverage,
    iso_image,
    relocate,
    rpf_files,
    rpf_frame,
    toc_xml,
)
from rpffs.sample.volume import write_files
from tests import needs
from tests.audit.running import findings, invoke, on_a_terminal, piped
from tests.field.judging import CHART, ECRG_CELL, IMAGERY
from tests.field.surgery import ECRG, ONC, Patient

ONE, TWO = FrameSpec(CHART), FrameSpec(CHART.moved(columns=1))
FIRST, SECOND = f"RPF/{ONE.path}", f"RPF/{TWO.path}"
TOC = "RPF/A.TOC"
EAST, WEST = EcrgSpec(ECRG_CELL.moved(columns=1)), EcrgSpec(ECRG_CELL)
WEST_FILE = f"EPF/{WEST.path}"
SECRET = Marking("S")
DOCUMENTED = dict(
    re.findall(
        r"^\| `([a-z-]+)` \| ([a-z, ]+) \|",
        (needs.PROJECT / "docs/reference/findings.md").read_text(),
        re.MULTILINE,
    )
)


def volume(*specs, toc=None):
    return rpf_files([*map(rpf_frame, specs)], toc)


def ecrg(*specs, toc=None):
    real = needs.sample(ECRG).read_bytes()
    frames = {f"EPF/{spec.path}": relocate(real, spec.cell, spec.edition) for spec in specs}
    return frames | {"EPF/TOC.xml": toc or toc_xml(specs)}


def bent(**changes):
    toc = Toc.of([ONE])
    return volume(ONE, toc=replace(toc, rectangles=[toc.rectangles[0]._replace(**changes)]))


def without(files, name):
    return {path: data for path, data in files.items() if path != name}


def two_discs():
    disc = re.search(rb"<disc.*</disc>", toc_xml([EAST]), re.DOTALL)[0].replace(b"DISC1", b"DISC2")
    return toc_xml([WEST]).replace(b"</disc>", b"</disc>" + disc)


def shifted():
    coverage = frame_coverage(ONE)
    return coverage._make([*(value + 0.12345 for value in coverage[:8]), *coverage[8:]])


def real(change):
    return {ONE.name: change(Patient.real(ONC)).data}


CASES = {
    "missing": (lambda: without(volume(ONE, TWO), SECOND), {"missing-frame": SECOND}),
    "unlisted": (lambda: volume(ONE, TWO, toc=Toc.of([ONE])), {"unlisted-frame": SECOND}),
    "listed twice": (lambda: volume(ONE, toc=Toc.of([ONE, ONE])), {"listed-twice": FIRST}),
    "no toc": (lambda: without(volume(ONE), TOC), {"no-toc": "RPF"}),
    "bad toc": (lambda: volume(ONE) | {TOC: Toc.of([ONE]).to_bytes()[:-20]}, {"bad-toc": TOC}),
    "old toc": (
        lambda: volume(ONE, toc=Toc.of([ONE]).numbered_from_one()), {"toc-old-numbering": TOC}
    ),
    "nines": (lambda: bent(coverage=NINES), {"toc-no-position": TOC}),
    "toc scale": (lambda: bent(scale="1:500K"), {"toc-mismatch": FIRST}),
    "toc zone": (lambda: bent(zone="2"), {"toc-mismatch": FIRST}),
    "toc place": (lambda: bent(coverage=frame_coverage(TWO)), {"toc-position-mismatch": FIRST}),
    "toc a little off": (lambda: bent(coverage=shifted()), {}),
    "swapped": (
        lambda: volume(ONE) | {FIRST: rpf_frame(TWO).data},
        {"name-position-mismatch": FIRST, "toc-position-mismatch": FIRST, "renamed": FIRST},
    ),
    "number past the zone": (
        lambda: {"ZZZZZ013.ON1": rpf_frame(replace(ONE, file_name="ZZZZZ013.ON1")).data},
        {"name-position-mismatch": "ZZZZZ013.ON1"},
    ),
    "secret frame": (
        lambda: volume(replace(ONE, marking=SECRET), toc=Toc.of([ONE])), {"toc-marking-low": FIRST}
    ),
    "secret volume": (lambda: volume(replace(ONE, marking=SECRET), TWO), {}),
    "mixed headers": (
        lambda: {ONE.name: rpf_frame(replace(ONE, image_marking=SECRET)).data},
        {"marking-mismatch": ONE.name},
    ),
    "cut": (lambda: volume(ONE) | {FIRST: rpf_frame(ONE).data[:99_999]}, {"unreadable": FIRST}),
    "empty frame": (lambda: volume(ONE) | {FIRST: b""}, {"unreadable": FIRST}),
    "cut metadata": (
        lambda: {ONE.name: Patient.real(ONC).data[:-100]},
        {"truncated": ONE.name, "bad-metadata": ONE.name},
    ),
    "rewrapped": (lambda: real(Patient.rewrap), {"stale-addresses": ONE.name}),
    "bad corner": (
        lambda: real(lambda frame: frame.cover(ne_longitude=0)), {"position-from-grid": ONE.name}
    ),
    "pointer": (lambda: real(lambda frame: frame.point(140, 71479)), {"pixels-moved": ONE.name}),
    "off grid": (
        lambda: {"X.NTF": rpf_frame(replace(ONE, coverage=shifted(), file_name="X.NTF")).data},
        {"off-grid": "X.NTF"},
    ),
    "unknown series": (
        lambda: volume(FrameSpec(replace(CHART, series="Q7"))),
        {"unknown-series": "RPF/Q7/Z1/001ZC013.Q71"},
    ),
    "superseded": (lambda: volume(ONE, replace(ONE, edition=2)), {"superseded": FIRST}),
    "patched": (lambda: volume(ONE, replace(ONE, edition=2, patch=True, absent=[1])), {}),
    "lone patch": (lambda: volume(replace(ONE, patch=True)), {"patch-without-frame": FIRST}),
    "two copies": (lambda: volume(ONE) | {"copy.iso": iso_image(volume(ONE))}, {}),
    "pictures": (lambda: volume(FrameSpec(IMAGERY), replace(ONE, file_name="AB.LGD")), {}),
    "outdated": (
        lambda: ecrg(WEST, EAST) | {"EPF/CURRENCY.xml": currency_xml([replace(WEST, edition=2)])},
        {"outdated": WEST_FILE},
    ),
    "updated": (
        lambda: ecrg(WEST, replace(WEST, edition=40))
        | {"FrameCurrency.xml": currency_xml([replace(WEST, edition=40), EAST])},
        {"superseded": WEST_FILE},
    ),
    "bad currency": (
        lambda: ecrg(WEST) | {"EPF/CURRENCY.xml": b"<"}, {"bad-currency-file": "EPF/CURRENCY.xml"}
    ),
    "other disc": (lambda: ecrg(WEST, toc=two_discs()), {"other-disc": "EPF/TOC.xml"}),
    "this disc": (lambda: ecrg(EAST, toc=toc_xml([WEST, EAST])), {"missing-frame": WEST_FILE}),
    "xml version": (
        lambda: ecrg(WEST, toc=toc_xml([WEST]).replace(b">001<", b">002<")),
        {"toc-mismatch": WEST_FILE},
    ),
    "not an image": (lambda: volume(ONE) | {"b.iso": bytes(99_999)}, {"not-a-container": "b.iso"}),
    "bad imagine": (
        lambda: {"a.img": needs.sample("erdas/byte.img").read_bytes()[:100]},
        {"unreadable": "a.img"}
    ),
    "nothing": (lambda: {"a.txt": b"a"}, {"nothing-found": ""}),
}  # fmt: skip


def where(found, folder):
    for finding in found:
        assert finding["severity"] in DOCUMENTED[finding["code"]]
    return sorted((f["code"], f["file"].removeprefix(str(folder)).lstrip("/")) for f in found)


@pytest.mark.parametrize("case", CASES)
def test_each_fault_is_found_once(tmp_path, case):
    make, expected = CASES[case]
    write_files(tmp_path, make())
    assert where(findings(tmp_path), tmp_path) == sorted(expected.items())


def test_a_toc_marked_below_its_own_records(tmp_path):
    secret = replace(WEST, marking=SECRET)
    toc = toc_xml([secret]).replace(b">S<", b">U<", 1)
    write_files(tmp_path, ecrg(WEST, toc=toc))
    assert where(findings(tmp_path), tmp_path) == [("toc-marking-low", "EPF/TOC.xml")]


def test_a_frame_of_the_wrong_size(tmp_path):
    write_files(tmp_path, {ONE.name: rpf_frame(replace(ONE, subframes=(3, 3))).data})
    assert ("frame-size", ONE.name) in where(findings(tmp_path), tmp_path)


def test_a_moved_frame_is_pointed_out(tmp_path):
    files = volume(ONE)
    write_files(tmp_path, {TOC: files[TOC], f"RPF/{ONE.name}": files[FIRST]})
    missing, unlisted = findings(tmp_path)
    assert unlisted["file"] in missing["message"]


def test_containers_and_links_are_reported(tmp_path):
    write_files(tmp_path, {"cut.iso": iso_image(volume(ONE, TWO))[:-200_000]})
    (tmp_path / "out").symlink_to(tmp_path.parent)
    assert where(findings(tmp_path), tmp_path) == [
        ("container-cut-short", "cut.iso"),
        ("link-skipped", "out"),
        ("unreadable", f"cut.iso/{SECOND};1"),
    ]


def test_a_failing_medium_is_not_called_damage(tmp_path, monkeypatch):
    def read(blob, offset, length, real=FileBlob.read):
        if blob.size > 100_000:
            raise SourceError("Input/output error") from OSError(errno.EIO, "")
        return real(blob, offset, length)

    write_files(tmp_path, volume(ONE))
    monkeypatch.setattr(FileBlob, "read", read)
    assert where(findings(tmp_path), tmp_path) == [("io-error", FIRST)]


def test_one_bad_source_does_not_hide_the_others(tmp_path):
    write_files(tmp_path, without(volume(ONE, TWO), SECOND) | {"a.txt": b"a"})
    found = findings(tmp_path / "a.txt", tmp_path / TOC)
    assert where(found, tmp_path) == [("missing-frame", SECOND), ("unreadable", "a.txt")]


def test_only_deep_finds_damaged_pixels(tmp_path):
    patient = Patient.real(ECRG)
    patient.put(patient.image + patient.length("image") - 2, bytes(2)).save(tmp_path / WEST.name)
    shutil.copy(needs.sample("erdas/utmsmall.img"), tmp_path)
    runs_of_the_first_block = 1231
    Patient.real("erdas/dem10.img").put(runs_of_the_first_block, b"\xff" * 3).save(
        tmp_path / "runs.img"
    )
    assert findings(tmp_path) == []
    assert where(findings(tmp_path, "--deep"), tmp_path) == [
        ("undecodable", WEST.name),
        ("undecodable", "runs.img"),
    ]


@pytest.mark.parametrize("sample", ["cadrg", "ecrg", "gdal-polar-volume", "erdas"])
def test_the_samples_are_sound(sample):
    assert {finding["severity"] for finding in findings(needs.sample(sample), "--deep")} <= {"note"}


def test_a_long_report_is_cut_for_people_only(tmp_path):
    cells = [Cell("CIB", "I1", 10, "2", n // 110, n % 110) for n in range(11_000)]
    write_files(tmp_path, {TOC: Toc.of(map(FrameSpec, cells)).to_bytes()})
    assert len(findings(tmp_path)) == 11_000
    lines = invoke(check, tmp_path).stdout.splitlines()
    assert lines[20:] == [
        "error: and 10,980 more; --json lists them all [missing-frame]",
        "",
        "Checked 1 TOC: 11,000 errors.",
    ]


def test_as_a_user_runs_it(tmp_path):
    write_files(tmp_path, volume(ONE) | {"RPF/\x1b[2J[red]": rpf_frame(TWO).data})
    result = piped("check", tmp_path, "--deep")
    assert (result.returncode, result.stderr) == (1, "")
    assert result.stdout.startswith(f"warning: {tmp_path}/RPF/\\x1b[2J[red]: its table of contents")
    assert result.stdout.endswith("Checked 2 frames, 1 TOC: 1 warning, 1 note.\n")
    assert "Decoding" in on_a_terminal("check", tmp_path, "--deep")
    assert piped("check", tmp_path / "absent").returncode == 2


def _raised_codes(source):
    """Each code that is handed to a notice, with the severity if that is stated beside it."""
    for call in ast.walk(ast.parse(source)):
        name = ast.unparse(call.func) if isinstance(call, ast.Call) else ""
        if re.search(r"(Notice|\.notice|notices\.add|\.reading)$", name):
            words = [part.value for part in call.args if isinstance(part, ast.Constant)]
            words = [word for word in words if re.fullmatch(r"[a-z-]+", word)]
            if words and words[0] not in ("error", "warning", "note"):
                yield words[0], words[1] if len(words) > 1 else ""


def test_the_manual_lists_every_code():
    sources = [path.read_text() for path in (needs.PROJECT / "rpffs").rglob("*.py")]
    raised = {pair for text in sources if "otice" in text for pair in _raised_codes(text)}
    assert len(raised) > 50
    only_in_a_mount = ("mosaic-hole", "disk-cache-failed", "source-absent")
    for code, severity in raised:
        assert code in only_in_a_mount or severity in DOCUMENTED[code], code
    assert [code for code in DOCUMENTED if f'"{code}"' not in "".join(sources)] == []
