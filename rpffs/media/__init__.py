"""Internal. Folders, disc images and archives: list, size and positional read."""
