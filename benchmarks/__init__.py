"""Measures rpffs against GDAL, and under load."""
