"""Bounds on what a source may ask of us, each far above real use.

A file past one is refused, unless its comment says otherwise.
"""

KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30

FRAME_SIDE = 16384  # CADRG and CIB have 1,536 pixels, and ECRG usually 2,304.
FRAME_BYTES = 256 * MIB
# The pixels that a frame may claim however small its file is. This also bounds the coarsest level
# of a JPEG 2000 codestream.
FRAME_FREE_PIXELS = 4096 * 4096
FRAME_PIXELS_A_BYTE = 1024  # Pixels per byte of file, for a frame over FRAME_FREE_PIXELS.
JPEG2000_TILES = 4096
JPEG2000_BLOCKS = 1 << 19  # Code blocks per band, at the smallest size that any header states.
JPEG2000_PACKETS = 1 << 20  # Packets per band, by an estimate that errs high.

# An ECRG frame's source polygons. A frame past either limit is still served, but mosaics show its
# black padding.
OUTLINE_POLYGONS = 128
OUTLINE_POINTS = 20_000  # Counting the four points per degree added along polar frames' parallels.

# The pixels of a grid round the Earth, which are 4 cm each at this limit. A mosaic multiplies two
# such numbers in 64 bits, so a finer frame is served as off the grid.
GRID_PIXELS = 1 << 30
# An RPF frame's attributes, areas or history. Past this limit, only that part is left out.
ATTRIBUTE_BYTES = 1 * MIB

TOC_BYTES = 256 * MIB  # An A.TOC, TOC.xml or currency file.
TOC_ENTRIES = 2_000_000
TOC_MARKINGS = 256  # Distinct security markings among the frames of one TOC.
XML_DEPTH = 64
XML_ELEMENTS = 500_000  # Elements and attributes, apart from the standard ones of frames.
XML_ENTITY_BYTES = 16 * MIB  # The total size of all entity references, once expanded.
XML_PROLOG_BYTES = 128 * KIB
XML_TAG_BYTES = 1 * MIB  # One tag or text.
XML_ATTRIBUTES = 256  # On one element. lxml takes time quadratic in their number.
# One attribute that frames inherit, such as a product title, or all namespaces together.
XML_INHERITED_BYTES = 2 * KIB

FOLDER_DEPTH = 64
FOLDER_LINKS = 3  # Links to folders along one path. The next is skipped, with a warning.
CONTAINER_NESTING = 4
CONTAINER_ENTRIES = 2_000_000
DISC_TRACKS = 256  # The tracks, or the sessions, of one disc image.
# How far past a session we search for the next. If the image goes on further, a note says so.
# A CD leaves a gap of 23 MB, and a DVD up to 96 MB.
SESSION_GAP_BYTES = 128 * MIB
INFLATED_BYTES = 256 * GIB  # What one container unpacks to.

IMAGINE_PIXELS = 1 << 36  # This limit and the next two apply to each layer.
IMAGINE_SIDE = 1 << 22
IMAGINE_BLOCKS = 1 << 24
IMAGINE_PIXEL_BYTES = 2 * KIB  # The bytes of one pixel, summed over all layers.
IMAGINE_BLOCK_BYTES = 64 * MIB
IMAGINE_NODE_BYTES = 64 * MIB
IMAGINE_NODES = 100_000
IMAGINE_DEPTH = 32  # Nodes, or objects, inside one another.
AUX_XML_BYTES = 4 * MIB  # Past it the image is served without that file.

LAST_ZOOM = 24
"""The deepest zoom level of a web map, at which a pixel is about a centimetre wide."""
