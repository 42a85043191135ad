"""rpffs against GDAL on the same work. Every turn checks that both gave the same pixels."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.windows import Window

from benchmarks.measure import Sample, fresh_mount, peak_memory, run_command, timed
from benchmarks.share import slow_share

MOSAIC = "mosaics/CADRG_TL_50K_Z1.tif"
PANS = [Window(3000 + 960 * step, 5000 + 400 * step, 1920, 1080) for step in range(25)]


def read(path, window=None):
    with rasterio.open(path) as dataset:
        return dataset.read(window=window)


def read_in_turn(paths):
    for path in paths:
        read(path)


def require_same(ours, theirs, tolerance=0):
    if ours.shape != theirs.shape or np.abs(ours.astype(np.int16) - theirs).max() > tolerance:
        raise RuntimeError("rpffs and GDAL gave different pixels")


def compare_files(ours, theirs, tolerance):
    for our_path, their_path in zip(ours, theirs, strict=True):
        require_same(read(our_path), read(their_path), tolerance)


def plain_time(picture):
    """The seconds to open and read a tiled GeoTIFF that holds just these pixels."""
    count, height, width = picture.shape
    with tempfile.NamedTemporaryFile(suffix=".tif") as file:
        with rasterio.open(
            file.name, "w", "GTiff", width, height, count, dtype="uint8", tiled=True
        ) as plain:
            plain.write(picture)
        return timed(read, file.name)[0]


def copies_time(paths, window=None):
    """The seconds to read plain copies of a mount's files."""
    with tempfile.TemporaryDirectory() as folder:
        copies = [shutil.copyfile(path, Path(folder, path.name)) for path in paths]
        return sum(timed(read, copy, window)[0] for copy in copies)


def frames_in_turn(volume, tolerance, passes):
    theirs, _ = timed(read_in_turn, volume.originals)
    with fresh_mount(volume.root) as mount:
        shown = volume.shown(mount.path)
        for _ in range(passes):
            ours, _ = timed(read_in_turn, shown)
        memory = peak_memory(mount.pid)
        compare_files(shown, volume.originals, tolerance)
        return Sample(ours, theirs, memory, copies_time(shown))


def cadrg_first(volumes):
    return frames_in_turn(volumes.cadrg(100), 0, passes=1)


def cadrg_ready(volumes):
    """The floor of `cadrg_first`: a FUSE server that has the same GeoTIFFs in memory."""
    volume = volumes.cadrg(100)
    theirs, _ = timed(read_in_turn, volume.originals)
    with tempfile.TemporaryDirectory() as folder:
        run_command("export", volume.root, folder)
        with slow_share(folder, delay=0) as ready:
            return Sample(timed(read_in_turn, volume.shown(ready))[0], theirs)


def cadrg_again(volumes):
    return frames_in_turn(volumes.cadrg(100), 0, passes=2)


def ecrg_first(volumes):
    return frames_in_turn(volumes.ecrg(8), 1, passes=1)


def single_frames(volume, numbers, window, tolerance):
    """Out of order, so that nothing is read ahead."""
    ours, theirs = [], []
    with fresh_mount(volume.root) as mount:
        shown = volume.shown(mount.path)
        for number in numbers:
            their_time, expected = timed(read, volume.originals[number], window)
            our_time, found = timed(read, shown[number], window)
            require_same(found, expected, tolerance)
            ours.append(our_time)
            theirs.append(their_time)
        memory = peak_memory(mount.pid)
        floor = copies_time([shown[number] for number in numbers], window) / len(numbers)
    return Sample(np.median(ours), np.median(theirs), memory, floor)


def cadrg_single(volumes):
    return single_frames(volumes.cadrg(100), range(99, 0, -4), None, 0)


def ecrg_window(volumes):
    return single_frames(volumes.ecrg(8), (6, 4, 2, 0, 7), Window(1000, 1000, 256, 256), 1)


def export(volume, tolerance):
    def convert(folder):
        for path in volume.originals:
            rasterio.shutil.copy(path, folder / f"{path.name}.tif", driver="GTiff", tiled=True)

    with tempfile.TemporaryDirectory(dir=volume.root.parent) as name:
        folder = Path(name)
        (folder / "gdal").mkdir()
        theirs, _ = timed(convert, folder / "gdal")
        shutil.rmtree(folder / "gdal")
        ours, memory = run_command("export", volume.root, folder / "ours")
        step = len(volume.paths) // 5
        compare_files(volume.shown(folder / "ours")[::step], volume.originals[::step], tolerance)
    return Sample(ours, theirs, memory)


def export_cadrg(volumes):
    return export(volumes.cadrg(1000), 0)


def export_ecrg(volumes):
    return export(volumes.ecrg(20), 1)


def through_toc(volume):
    with rasterio.open(volume.toc) as toc:
        return rasterio.open(toc.subdatasets[0])


def palette_of(dataset):
    colors = dataset.colormap(1)
    return np.array([colors.get(index, (0, 0, 0, 0)) for index in range(256)], np.uint8)


def require_averages(picture, volume, reduction):
    """GDAL picks one pixel where rpffs averages many, so its frame is averaged here."""
    with rasterio.open(volume.originals[0]) as frame:
        colors = palette_of(frame)[frame.read(1)]
    side = len(colors) // reduction
    means = colors.reshape(side, reduction, side, reduction, 4).mean(axis=(1, 3)).round()
    rows = picture.shape[1] // side
    expected = np.tile(means.transpose(2, 0, 1), (1, rows, len(volume.paths) // rows))
    require_same(picture, expected, 1)


def whole_mosaic(volumes, mounts):
    volume = volumes.cadrg(400)

    def draw(opener, source):
        with opener(source) as dataset:
            return dataset.read(out_shape=(960, 960))

    theirs, _ = timed(draw, through_toc, volume)
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(mounts):
            with fresh_mount(volume.root, cache) as mount:
                ours, picture = timed(draw, rasterio.open, mount.path / MOSAIC)
                memory = peak_memory(mount.pid)
    require_averages(picture, volume, 32)
    return Sample(ours, theirs, memory, plain_time(picture))


def mosaic_first(volumes):
    return whole_mosaic(volumes, mounts=1)


def mosaic_next(volumes):
    return whole_mosaic(volumes, mounts=2)


def panning(volumes):
    volume = volumes.cadrg(400)
    ours = theirs = 0.0
    with (
        fresh_mount(volume.root) as mount,
        rasterio.open(mount.path / MOSAIC) as mosaic,
        through_toc(volume) as indexed,
        rasterio.open(f"vrt://{indexed.name}?expand=rgba") as expanded,
    ):
        for window in PANS:
            their_time, expected = timed(lambda at: expanded.read(window=at), window)
            our_time, found = timed(lambda at: mosaic.read(window=at), window)
            require_same(found, expected)
            ours, theirs = ours + our_time, theirs + their_time
        memory = peak_memory(mount.pid)
    return Sample(ours / len(PANS), theirs / len(PANS), memory, plain_time(found))
