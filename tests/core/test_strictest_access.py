import itertools
import os

from rpffs.media.access import Access, strictest


def admits(access, uid, groups):
    shift = 6 if uid == access.uid else 3 if access.gid in groups else 0
    return bool(access.readers >> shift & 4)


def test_nobody_gains_access_when_two_are_combined():
    modes = [sum(bits) for bits in itertools.product((0, 0o400), (0, 0o040), (0, 0o004))]
    accesses = [Access(*parts) for parts in itertools.product((71, 72), (81, 82), modes)]
    people = list(itertools.product((71, 72, 73), ((), (81,), (82,), (81, 82))))
    assert os.geteuid() not in (71, 72, 73)
    for first, second in itertools.product(accesses, repeat=2):
        both = strictest(first, second)
        for person in people:
            assert admits(both, *person) <= (admits(first, *person) and admits(second, *person))
    assert strictest(Access(71, 81, 0o444), Access(72, 82, 0o440)) == Access(72, 82, 0o440)
