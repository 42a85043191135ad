"""Internal. zip and tar files, whole or in parts."""
