"""Internal. The host's own files, folders and drives."""
