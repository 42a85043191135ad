"""The records that release 1.1.0 stored. They are on users' disks, so never edit the form."""

import json
import zlib


def records_v1(entries):
    """The payload for one folder's frames, which must have nothing rare about them."""
    files, common, rows = [], [], []
    for number, entry in enumerate(entries):
        file, (family, x, y, edition, marking, digest, dates, *_) = entry.file, entry.record
        said = zlib.crc32(ascii(file.outside_facts).encode())
        files.append("/".join(map(str, (file.name, *file.stat[:3], said))))
        scale = [str(part or "") for part in family.scale]
        common.append([family._replace(scale=None), scale, marking, dates])
        rows.append([number, x, y, edition, digest])
    return zlib.compress(json.dumps({"files": files, "common": common, "rows": rows}).encode())


def write_as_release_1_1(patch):
    """Its entries had the same keys and tiles, but no label, no tables and nothing of the atlas."""
    patch.setattr("rpffs.index.entry_files.Key.name", lambda key, clearance: key.v2_name)
    patch.setattr("rpffs.index.labels.Label.packed", lambda label: b"")
    patch.setattr("rpffs.mosaic.atlas_store.AtlasStore.put", lambda *_: None)

    def keep(store, folder, table, _before):
        if entries := [*table.entries(folder)]:
            store._caches.keep(store._keys(folder, 1), records_v1(entries), entries)

    patch.setattr("rpffs.index.store.RecordStore.keep", keep)
