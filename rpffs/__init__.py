"""Military raster maps as plain GeoTIFF and JSON files."""
