"""The Python interface. Import its names from `rpffs`; this package's own paths are private."""
