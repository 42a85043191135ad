"""Internal. What frames lie where, which editions are current, and their mosaics."""
