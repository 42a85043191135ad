"""A small library with one frame of each kind, and what its writer put in them."""

from functools import cache

from rpffs.sample import (
    Cell,
    EcrgSpec,
    FrameSpec,
    ecrg_files,
    ecrg_frame,
    rpf_files,
    rpf_frame,
)
from rpffs.sample.volume import write_files

CHART = Cell.at("CADRG", "ON", 1_000_000, 28, -42)
CELLS = {
    "chart": CHART,
    "north": Cell.at("CADRG", "GN", 5_000_000, 82, 50),
    "south": Cell.at("CADRG", "GN", 5_000_000, -82, -120),
    "imagery": Cell.at("CIB", "I1", 10, -25.3, 42.6),
    "ecrg": Cell.at("ECRG", "TP", 500_000, 26.5, -41),
}


@cache
def frame(kind):
    if kind == "ecrg":
        return ecrg_frame(EcrgSpec(CELLS[kind]))
    return rpf_frame(FrameSpec(CELLS[kind], absent=(7,) if kind == "chart" else ()))


def stored_path(kind):
    disc = {"ecrg": "ecrg/EPF", "imagery": "cib/RPF"}.get(kind, "cadrg/RPF")
    return f"{disc}/{frame(kind).spec.path}"


def shown_path(kind):
    return stored_path(kind).replace(".", "_") + ".tif"


def write_library(root):
    write_files(root / "cadrg", rpf_files([frame(kind) for kind in ("chart", "north", "south")]))
    write_files(root / "cib", rpf_files([frame("imagery")]))
    write_files(root / "ecrg", ecrg_files([frame("ecrg")]))
    (root / "readme.txt").write_text("Passes through.\n")
    return root
