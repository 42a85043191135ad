"""Compares paths by their text alone, so that no stalled medium or dead mount is touched."""


def is_within(path: str, folder: str) -> bool:
    """Whether `path` is `folder` or lies below it. Both are absolute and normalised."""
    # Normalising leaves a leading // as it is.
    return f"/{path.lstrip('/')}/".startswith(f"{folder.rstrip('/')}/")
