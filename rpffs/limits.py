"""Bounds on what a source may ask of us, each far above real use.

A file past one is refused, unless its comment says otherwise.
"""

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30

FRAME_SIDE = 16384  # CADRG and CIB have 1,536 pixels, and ECRG usually 2,304.
FRAME_BYTES = 256 * MIB
FRAME_FREE_PIXELS = 4096 * 4096  # That any file may claim, and in a codestream's coarsest level.
FRAME_PIXELS_A_BYTE = 1024  # Of the file, in a frame of more than FRAME_FREE_PIXELS.
JPEG2000_TILES = 4096
JPEG2000_BLOCKS = 1 << 19  # In one band, at the smallest size that any header states.
JPEG2000_PACKETS = 1 << 20  # In one band, estimated from above.

# An ECRG frame's source polygons. Past either, it is served, and mosaics show its padding.
OUTLINE_POLYGONS = 128
OUTLINE_POINTS = 20_000  # With four to a degree along the parallels of a polar frame.

# Round the Earth, 4 cm each. A mosaic multiplies two such numbers in 64 bits, so a finer frame is
# served as off the grid.
GRID_PIXELS = 1 << 30
ATTRIBUTE_BYTES = 1 * MIB  # An RPF frame's attributes, areas or history, which alone are left out.

TOC_BYTES = 256 * MIB  # An A.TOC, TOC.xml or currency file.
TOC_ENTRIES = 2_000_000
TOC_MARKINGS = 256  # Different ones among its frames.
XML_DEPTH = 64
XML_ELEMENTS = 500_000  # With attributes, besides the standard ones that describe frames.
XML_ENTITY_BYTES = 16 * MIB  # All of them, expanded.
XML_PROLOG_BYTES = 128 * KIB
XML_TAG_BYTES = 1 * MIB  # One tag or text.
XML_ATTRIBUTES = 256  # lxml takes quadratic time over one element's.
XML_INHERITED_BYTES = 2 * KIB  # Of text that every frame below repeats; all namespaces together.

FOLDER_DEPTH = 64
FOLDER_LINKS = 3  # Links to folders along one path. The next is skipped, with a warning.
CONTAINER_NESTING = 4
CONTAINER_ENTRIES = 2_000_000
DISC_TRACKS = 256  # Or sessions.
# What is searched for the next session, before a note. A CD leaves 23 MB, and a DVD up to 96 MB.
SESSION_GAP_BYTES = 128 * MIB
INFLATED_BYTES = 256 * GIB  # What one container unpacks to.

IMAGINE_PIXELS = 1 << 36  # In a layer, like the next two.
IMAGINE_SIDE = 1 << 22
IMAGINE_BLOCKS = 1 << 24
IMAGINE_PIXEL_BYTES = 2 * KIB  # Over all layers.
IMAGINE_BLOCK_BYTES = 64 * MIB
IMAGINE_NODE_BYTES = 64 * MIB
IMAGINE_NODES = 100_000
IMAGINE_DEPTH = 32  # Nodes, or objects, inside one another.
AUX_XML_BYTES = 4 * MIB  # Past it the image is served without that file.

LAST_ZOOM = 24
"""Of a web map, where a pixel is a centimetre wide."""
