"""Internal. The raster interface, the ARC grid and the block cache."""
