"""Puts files on an empty volume from mkudffs, which cannot do that itself."""

import struct
from binascii import crc_hqx
from datetime import UTC, datetime


def number(data, at, size=4):
    return int.from_bytes(data[at : at + size], "little")


def sealed(descriptor):
    """With its CRC and checksum made right."""
    data = bytearray(descriptor)
    struct.pack_into("<H", data, 8, crc_hqx(data[16 : 16 + number(data, 10, 2)], 0))
    data[4] = (sum(data[:16]) - data[4]) & 0xFF
    return bytes(data)


class UdfWriter:
    """`allocation` is short, long or embedded (where a file fits). `scatter` puts a gap after each
    block of a file, and only three extents in each descriptor."""

    def __init__(self, image, block_size, allocation, scatter):
        self.image = bytearray(image)
        self.size = block_size
        self.allocation = allocation
        self.scatter = scatter
        anchor = self._block(256)
        first = number(anchor, 20)
        sequence = {number(data, 0, 2): data for data in map(self._block, range(first, first + 6))}
        self.start = number(sequence[5], 188)
        self.logical = sequence[6]
        self.version = number(self.logical, 2, 2)
        self.partition = number(self.logical, 256, 2)
        self.next = 600  # Past all that mkudffs writes.
        self.unique = 16
        self.vat = None
        if b"*UDF Virtual Partition" in self.logical:
            self.vat_entry = self._block(len(image) // block_size - 1)
            at = 176 if number(self.vat_entry, 0, 2) == 261 else 216
            skip, length = struct.unpack_from("<II", self.vat_entry, at - 8)
            table = self.vat_entry[at + skip : at + skip + length]
            head, tail = (number(table, 0, 2), length) if self.version == 3 else (0, length - 36)
            self.vat = [each for (each,) in struct.iter_unpack("<I", table[head:tail])]
            self.vat_ends = table[:head], table[tail:]

    def fill(self, folder):
        file_set = number(self.logical, 252)
        place = self.start + (self.vat[file_set] if self.vat else file_set)
        root = number(self._block(place), 404)
        self._folder(folder, root, root)
        if self.vat:
            self._write_vat()
        if b"*UDF Sparable Partition" in self.logical:
            self._spare_packet(608)
        return bytes(self.image)

    def _block(self, block):
        return bytes(self.image[block * self.size : (block + 1) * self.size])

    def _put(self, block, data):
        at = (self.start + block) * self.size
        data = data + bytes(-len(data) % self.size)
        self.image += bytes(max(at - len(self.image), 0))
        self.image[at : at + len(data)] = data

    def _reserve(self, count=1):
        self.next += count
        return self.next - count

    def _new_address(self):
        if not self.vat:
            return self._reserve()
        self.vat.append(0xFFFFFFFF)
        return len(self.vat) - 1

    def _put_at_address(self, address, data):
        if self.vat:
            self.vat[address] = self._reserve()
        self._put(self.vat[address] if self.vat else address, data)

    def _tagged(self, tag, block, body):
        return sealed(struct.pack("<HH4xHHI", tag, self.version, 0, len(body), block) + body)

    def _folder(self, folder, address, parent):
        members = [(0x0A, b"", parent)]
        for path in sorted(folder.iterdir()):
            child = self._new_address()
            if path.is_dir():
                self._folder(path, child, address)
            else:
                self._file(child, 5, path.read_bytes(), path.stat().st_mtime)
            try:
                name = b"\x08" + path.name.encode("latin-1")
            except UnicodeEncodeError:
                name = b"\x10" + path.name.encode("utf-16-be")
            members.append((2 * path.is_dir(), name, child))
        members.append((0x04, b"\x08DELETED", 0))
        table = b""
        for flags, name, child in members:
            body = struct.pack(
                "<HBBIIH6xH", 1, flags, len(name), self.size, child, self.partition, 0
            )
            body += name + bytes(-(38 + len(name)) % 4)
            table += self._tagged(257, self.next + len(table) // self.size, body)
        self._file(address, 4, table, folder.stat().st_mtime)

    def _file(self, address, kind, content, mtime):
        if self.allocation == "embedded" and len(content) <= self.size - 216:
            form, table = 3, content
        else:
            form = int(self.allocation == "long" or bool(self.vat))
            table = self._allocate(content, form)
        self._put_at_address(address, self._entry(address, kind, len(content), mtime, form, table))

    def _allocate(self, content, form):
        def descriptor(length, block):
            return struct.pack("<II", length, block) + bytes(8 * form)

        step = self.size if self.scatter else 1 << 29
        extents = []
        for at in range(0, len(content), step):
            piece = content[at : at + step]
            block = self._reserve(-(-len(piece) // self.size) + self.scatter)
            if self.scatter and not any(piece):
                extents.append(descriptor(2 << 30 | len(piece), 0))
            else:
                self._put(block, piece)
                extents.append(descriptor(len(piece), block))
        while len(extents) > 3:
            block, rest = self._reserve(), b"".join(extents[-3:])
            self._put(block, self._tagged(258, block, struct.pack("<II", 0, len(rest)) + rest))
            extents[-3:] = [descriptor(3 << 30 | self.size, block)]
        return b"".join(extents)

    def _entry(self, address, kind, size, mtime, form, table):
        extended = self.version == 3
        local = datetime.fromtimestamp(mtime - 300 * 60, UTC)
        time = struct.pack("<Hh5B3x", 0x1000 | -300 & 0xFFF, *local.timetuple()[:6])
        blocks = 0 if form == 3 else -(-size // self.size)
        self.unique += 1
        body = struct.pack("<4xH2xHxB6xH", 4, 1, kind, form)
        body += struct.pack("<IIIH6xQ", 0, 0, 0x14A5, 1, size)
        body += struct.pack("<Q", size) * extended + struct.pack("<Q", blocks)
        body += time * (3 + extended) + struct.pack("<I", 1) + bytes(48 + 20 * extended)
        body += struct.pack("<QII", self.unique, 0, len(table)) + table
        return self._tagged(266 if extended else 261, address, body)

    def _write_vat(self):
        head, tail = self.vat_ends
        content = head + struct.pack(f"<{len(self.vat)}I", *self.vat) + tail
        table = self._allocate(content, 0)
        block = self._reserve()
        self._put(block, self._entry(block, self.vat_entry[27], len(content), 10**9, 0, table))

    def _spare_packet(self, packet):
        """Moves a packet to the spare area, as a drive does with one that has gone bad."""
        entry = self.logical[440:504]
        length = number(entry, 40, 2) * self.size
        for copy in range(entry[42]):
            at = number(entry, 48 + 4 * copy) * self.size
            struct.pack_into("<I", self.image, at + 56, packet)
            end = at + number(entry, 44)
            self.image[at:end] = sealed(self.image[at:end])
        source, spare = (self.start + packet) * self.size, number(self.image, at + 60) * self.size
        self.image[spare : spare + length] = self.image[source : source + length]
        self.image[source : source + length] = b"\xee" * length
