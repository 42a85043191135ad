"""Internal. Writes synthetic volumes. It shares no layout code with the readers."""
