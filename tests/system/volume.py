"""The one-frame volume that these tests mount."""

from rpffs.sample import Cell, FrameSpec, rpf_frame, write_rpf_volume

_SPEC = FrameSpec(Cell.at("CADRG", "ON", 1_000_000, 33, -85))

STORED = f"RPF/{_SPEC.path}"
SHOWN = f"RPF/{_SPEC.path.replace('.', '_')}.tif"


def write_volume(root):
    write_rpf_volume(root, [rpf_frame(_SPEC)])
    for path in (root, *root.rglob("*")):
        path.chmod(0o755 if path.is_dir() else 0o644)
    return root
