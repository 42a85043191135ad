"""Internal. The namespace: which view stands under which name. It needs no FUSE."""
