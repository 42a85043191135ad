"""Internal. Virtual files: an exact size and a positional read over a raster or a record."""
