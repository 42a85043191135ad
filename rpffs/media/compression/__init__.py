"""Internal. Random access to compressed data."""
