"""One target in one process: `python -m tests.fuzz.engine TARGET [libFuzzer's arguments]`."""

import logging
import random
import sys

import atheris

with atheris.instrument_imports(include=["rpffs"], exclude=["rpffs.sample"]):
    # A mount loads these only when it needs them, which would be too late.
    import rpffs.formats.ecrg.toc
    import rpffs.formats.hfa.reader
    import rpffs.media.discs.udf
    import rpffs.views.imagine  # noqa: F401
    from tests.fuzz import mutations
    from tests.fuzz.targets import TARGETS
    from tests.media import test_container_mutations as containers


def _freely(data, longest, chance):
    return atheris.Mutate(data, longest)


def _mostly(change):
    return lambda data, longest, chance: (
        change(data, chance) if chance.random() < 0.7 else atheris.Mutate(data, longest)
    )


def _in_place(data, start, length):
    """libFuzzer's change to one stretch, with every address after it still right."""
    old = data[start : start + length]
    return atheris.Mutate(old, len(old)).ljust(len(old), b"\0") if old else b""


def _fields(data, longest, chance):
    if chance.random() < 0.6:
        return mutations.change_fields(data, chance)
    start = chance.randrange(min(len(data), chance.choice((mutations.HEAD, longest))) + 1)
    new = _in_place(data, start, 64)
    return data[:start] + new + data[start + len(new) :]


def _sealed(kind):
    """Changes a container where it is not blank, and makes its checksums right again."""

    def change(data, longest, chance):
        if kind == "tar" and (not data or chance.random() < 0.3):
            return atheris.Mutate(data, longest)
        image = bytearray(data)
        blank = bytes(16)
        tries = (chance.randrange(0, len(data), 4) for _ in range(20_000 if data else 0))
        at = next((at for at in tries if data[at : at + 16] != blank), 0)
        containers.mutate(image, kind, at, _in_place(data, at, chance.choice((4, 16))))
        return bytes(image)

    return change


_CHANGES = {
    "xml": _mostly(mutations.change_xml),
    "aux.xml": _mostly(mutations.change_xml),
    "index": _mostly(mutations.change_json),
    "disc": _sealed("udf"),
    "archive": _sealed("tar"),
    **dict.fromkeys(("options", "cache", "shared"), _freely),
}


def main():
    name = sys.argv.pop(1)
    change = _CHANGES.get(name, _fields)
    logging.disable()
    atheris.Setup(
        sys.argv,
        TARGETS[name].run,
        custom_mutator=lambda data, most, seed: change(data, most, random.Random(seed))[:most],
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
