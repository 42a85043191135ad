"""Short digests that are the same in every process."""

import hashlib


def _has_blake2() -> bool:
    try:
        hashlib.blake2b(digest_size=8)
    except (AttributeError, TypeError, ValueError):  # FIPS builds refuse it in each of these ways.
        return False
    return True


_HAS_BLAKE2 = _has_blake2()


def short_digest(data: bytes, size: int) -> bytes:
    """A digest of `size` bytes: BLAKE2, or truncated SHA-256 where Python lacks BLAKE2.

    BLAKE2 is preferred because existing cache keys, inode numbers and stamps were made with it.
    """
    if _HAS_BLAKE2:
        return hashlib.blake2b(data, digest_size=size).digest()
    return hashlib.sha256(data).digest()[:size]


def digest64(facts: object) -> int:
    """A 64-bit digest of plain values, such as a tuple of strings and numbers."""
    return int.from_bytes(short_digest(ascii(facts).encode(), 8))
