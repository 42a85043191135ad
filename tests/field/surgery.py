"""Changes a NITF 2.0 frame in the ways that tools and producers have, without our own readers."""

import struct

from rpffs.sample import Coverage
from tests import needs

ONC, ACROSS_180, POLAR = "cadrg/001zc013.on1", "cadrg/0000M033.GN3", "cadrg/bug3337.ntf"
ECRG = "ecrg/000000009s0013.lf2"
CHECKSUMS = {ONC: 53960, ACROSS_180: 38928, POLAR: 65092}
_LENGTHS = {"file": (342, 12), "header": (354, 6), "subheader": (363, 6), "image": (369, 10)}


class Patient:
    def __init__(self, data):
        self.data = bytearray(data)

    @classmethod
    def real(cls, sample):
        return cls(needs.sample(sample).read_bytes())

    def put(self, address, data):
        self.data[address : address + len(data)] = data
        return self

    def length(self, part):
        at, width = _LENGTHS[part]
        return int(self.data[at : at + width])

    def add(self, at, width, amount):
        self.put(at, b"%0*d" % (width, int(self.data[at : at + width]) + amount))

    def splice(self, part, address, removed, inserted):
        """The NITF lengths follow; the RPF addresses do not."""
        self.data[address : address + removed] = inserted
        for name in ("file", part):
            self.add(*_LENGTHS[name], len(inserted) - removed)
        return self

    @property
    def subheader(self):
        return self.length("header")

    @property
    def image(self):
        return self.subheader + self.length("subheader")

    def tre(self, tag):
        return self.data.index(tag) + 11

    def records(self):
        """Where the location section keeps each component's record."""
        table = self.tre(b"RPFIMG")
        (count,) = struct.unpack_from(">H", self.data, table + 6)
        places = range(table + 14, table + 14 + 10 * count, 10)
        return {struct.unpack_from(">H", self.data, at)[0]: at for at in places}

    def address(self, component):
        return struct.unpack_from(">I", self.data, self.records()[component] + 6)[0]

    def point(self, component, address):
        return self.put(self.records()[component] + 6, struct.pack(">I", address))

    def insert(self, address, padding, followed=lambda component: True):
        """Into the image data. The later addresses that are `followed` are corrected."""
        for component in self.records():
            if self.address(component) >= address and followed(component):
                self.point(component, self.address(component) + len(padding))
        return self.splice("image", address, 0, padding)

    @property
    def coverage(self):
        return Coverage(*struct.unpack_from(">12d", self.data, self.address(130)))

    def cover(self, **changes):
        return self.put(self.address(130), struct.pack(">12d", *self.coverage._replace(**changes)))

    def igeolo(self, text):
        return self.put(self.subheader + 372, text.ljust(60))

    def rename(self, name):
        """Inside the file, wherever its headers hold the name."""
        old = bytes(self.data[self.subheader + 43 :][: len(name)])
        head = self.data[: self.image]
        for spelling in (old.upper(), old.lower()):
            head = head.replace(spelling, name.encode())
        return self.put(0, head)

    def rewrap(self):
        """257 bytes more of headers, as a tool adds them."""
        self.splice("subheader", self.subheader + 432, 1, b"3" + b"Saved again".ljust(240))
        header = self.tre(b"RPFHDR")
        self.add(header - 19, 5, 17)
        return self.splice("header", header + 48, 0, b"EDITOR00006sample")

    def decompress(self, pixels):
        blocks = pixels.reshape(6, 256, 6, 256).swapaxes(1, 2).tobytes()
        self.splice("image", self.image, self.length("image"), blocks)
        return self.splice("subheader", self.data.index(b"40.75") - 1, 6, b"NC")

    def save(self, path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.data)
        return path
