"""Small synthetic volumes, named as the tree presents them."""

from rpffs.sample import (
    Cell,
    EcrgSpec,
    FrameSpec,
    ecrg_frame,
    rpf_frame,
    write_ecrg_volume,
    write_rpf_volume,
)

CHART = Cell("CADRG", "ON", 1_000_000, "1", 10, 36)
IMAGERY = Cell("CIB", "I1", 10, "2", 26, 344)
SMALL_ECRG = Cell("ECRG", "LF", 500_000, "2", 1, 69, dpi=64)


def frame(cell, **knobs):
    if cell.product == "ECRG":
        return ecrg_frame(EcrgSpec(cell, **knobs))
    return rpf_frame(FrameSpec(cell, **knobs))


def write(root, *frames):
    ecrg = [each for each in frames if each.spec.cell.product == "ECRG"]
    rpf = [each for each in frames if each.spec.cell.product != "ECRG"]
    if ecrg:
        write_ecrg_volume(root, ecrg)
    if rpf:
        write_rpf_volume(root, rpf)
    return root


def stored(frame):
    return f"{'EPF' if frame.spec.cell.product == 'ECRG' else 'RPF'}/{frame.spec.path}"


def shown(frame, extension="tif"):
    return f"{stored(frame).replace('.', '_')}.{extension}"
