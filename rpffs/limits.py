"""Bounds on what a source may ask of us. Each is far above real use; docs/limits.md lists them."""

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30

FRAME_SIDE = 16384
FRAME_BYTES = 256 * MIB
TOC_BYTES = 256 * MIB
TOC_ENTRIES = 2_000_000
XML_DEPTH = 64
XML_ELEMENTS = 500_000  # Besides the standard ones that describe frames.
XML_ENTITY_BYTES = 16 * MIB
ATTRIBUTE_BYTES = 1 * MIB
FOLDER_DEPTH = 64
CONTAINER_NESTING = 4
CONTAINER_ENTRIES = 2_000_000
INFLATED_BYTES = 256 * GIB
