"""Edits an IMAGINE file in ways that GDAL will not, sharing no code with the reader."""

import struct

ENTRY = {"next": 0, "child": 12, "data": 16, "size": 20}


def counted(data, count=None):
    return struct.pack("<II", len(data) if count is None else count, 0) + data


def string(text):
    return counted(text.encode() + b"\0")


def doubles(values):
    return counted(struct.pack(f"<{len(values)}d", *values), len(values))


class Patient:
    def __init__(self, path):
        self.path = path
        self.data = bytearray(path.read_bytes())
        self.header = self.word(16)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.path.write_bytes(self.data)

    def word(self, offset):
        return struct.unpack_from("<I", self.data, offset)[0]

    def put(self, offset, value, form="<I"):
        struct.pack_into(form, self.data, offset, value)

    def append(self, data):
        self.data += data
        return len(self.data) - len(data)

    def entry(self, path=""):
        at = self.word(self.header + 8)
        for name in filter(None, path.split("/")):
            at = self.word(at + ENTRY["child"])
            while at and not self.data.startswith(name.encode() + b"\0", at + 24):
                at = self.word(at + ENTRY["next"])
            if not at:
                return None
        return at

    def content(self, path):
        return self.word(self.entry(path) + ENTRY["data"])

    def link(self, path, field, value):
        self.put(self.entry(path) + ENTRY[field], value)

    def replace(self, path, data):
        self.link(path, "data", self.append(data))
        self.link(path, "size", len(data))

    def hide(self, path):
        if entry := self.entry(path):
            self.data[entry + 24] = ord("_")

    def add(self, parent, name, type_name, data=b""):
        first = self.word(self.entry(parent) + ENTRY["child"])
        fields = (first, 0, 0, 0, self.append(data), len(data), name.encode(), type_name.encode())
        self.link(parent, "child", self.append(struct.pack("<6I64s32s8x", *fields)))

    def define(self, definitions, old=b"", new=b""):
        start = self.word(self.header + 14)
        text = self.data[start : self.data.index(b",.", start) + 2].replace(old, new)
        self.put(self.header + 14, self.append(definitions.encode() + text + b"\0"))

    def project(self, number, zone=0, parameters=(), program=""):
        """Set the projection, on the spheroid that it had, with no ESRI text."""
        path = "Layer_1/Projection"
        at = self.content(path) + 6
        for _ in range(2):
            at += 8 + self.word(at)
        at += 4 + 8 + 8 * self.word(at + 4)
        spheroid = self.data[at : at + 16 + self.word(at + 8) + 32]
        values = [dict(parameters).get(index, 0.0) for index in range(15)]
        head = struct.pack("<HI", bool(program), number) + string(program) + string("Test")
        self.replace(path, head + struct.pack("<i", zone) + doubles(values) + spheroid)
        self.hide("Layer_1/ProjectionX")

    def set_units(self, units):
        at = self.content("Layer_1/Map_Info")
        kept = self.data[at : at + 8 + self.word(at) + 3 * 24]
        self.replace("Layer_1/Map_Info", kept + string(units))
