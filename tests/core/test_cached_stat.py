import os

import pytest

from rpffs.media.host.cached_stat import cached_version


def test_it_agrees_with_stat_and_follows_no_link(tmp_path):
    path = tmp_path.resolve() / "file"
    path.write_bytes(b"12345")
    os.utime(path, ns=(1, 1_234_567_890_123_456_789))
    version = cached_version(str(path))
    if version is None:
        pytest.skip("this kernel or filesystem cannot answer from its caches")
    assert version == (5, 1_234_567_890_123_456_789, path.stat().st_ctime_ns)
    path.with_name("link").symlink_to(path)
    assert cached_version(str(path.with_name("link"))) is None
    assert cached_version(str(path.with_name("absent"))) is None
