"""Mosaics and atlases: their plans, their drawing, and the overviews that are kept on disk."""
