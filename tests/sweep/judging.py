"""The three checks after a run. A fault is a cause and an example of it."""

import os
import re
from dataclasses import replace

from tests.sweep.failing import ERRORS
from tests.sweep.forking import HUNG

_OF_ALL_SERIES = ("catalog", "atlas", "tiles", "preview.png", "cache", "the report")
_OF_SEVERAL_FRAMES = ("mosaics", *_OF_ALL_SERIES)


def faults_of_run(clean, outcome, failed, bench):
    """Its result is the clean one, or an error names the file and the cause."""
    yield from _crashes(outcome)
    yield from _leaks(clean, outcome)
    changed = _changed(clean, outcome)
    for name in changed:
        if name in outcome.files and name in clean.files:
            found, true = outcome.files[name], clean.files[name]
            if found.content == true.content:
                continue
            if not name.startswith(_OF_SEVERAL_FRAMES):
                yield f"wrong bytes in {_sort(name)}", name
            elif found.time and (found.size, found.time) == (true.size, true.time):
                yield f"wrong bytes under the true size and time in {_sort(name)}", name
    if changed and outcome.status == 0:
        yield f"exit 0, but {_difference(clean, outcome)}", changed[0]
    elif (changed or outcome.status) and not _is_told(outcome.text, failed, bench):
        if said := outcome.text.strip():
            yield "no error names the file and the cause", said.splitlines()[-1]
        else:
            yield f"no error, but {_difference(clean, outcome)}", ", ".join(changed[:1])


def faults_of_recovery(clean, outcome, when):
    """Nothing fails any more, so only the clean result will do. A cache may hold more."""
    spare = {name for name in outcome.files if name.startswith("cache/")} - clean.files.keys()
    outcome = replace(outcome, files={k: v for k, v in outcome.files.items() if k not in spare})
    yield from _crashes(outcome)
    yield from ((f"{when}, {cause}", name) for cause, name in _leaks(clean, outcome))
    if outcome.status:
        said = outcome.text.strip().rpartition("\n")[2]
        yield f"{when}, exit {outcome.status}", said
    elif changed := _changed(clean, outcome):
        yield f"{when}, {_difference(clean, outcome)}", changed[0]


def _crashes(outcome):
    if outcome.status == HUNG:
        yield "a hang", ""
    if "Traceback" in outcome.text:
        places = re.findall(r'File ".*/(rpffs/.*)", line \d+, in (.*)', outcome.text)
        errors = re.findall(r"^[\w.]+(?:Error|Exception|Group)\b.*", outcome.text, re.MULTILINE)
        yield f"a traceback from {' '.join(*places[-1:])}", "".join(errors[-1:])


def _leaks(clean, outcome):
    for name, found in outcome.files.items():
        true = clean.files.get(name)
        # A file of another size may have left the guarded frame out.
        if not true or (name.startswith(_OF_ALL_SERIES) and found.size != true.size):
            continue
        if true.is_marked and not found.is_marked:
            yield "a lower marking", name
        if found.mode & ~true.mode:
            yield "a wider permission", f"{name} has mode {found.mode:o}"


def _is_told(text, failed, bench):
    kind = failed[0].kind
    if kind == "medium":
        cause = os.strerror(ERRORS[kind])
        files = {os.path.normpath(bench.library / call.path) for call in failed}
        if all(call.call == "access" for call in failed):  # It answers only yes or no.
            cause = ""
    elif kind == "worker":
        cause, files = "decoder|worker", {bench.library, "mosaics/", "atlas/", "tiles/"}
    else:
        cause, files = f"{os.strerror(ERRORS['disk'])}|free|room", {bench.disk}
    lines = [line for line in text.splitlines() if re.search(cause, line)]
    return any(str(file) in line for line in lines for file in files)


def _changed(clean, outcome):
    return sorted({name for name, _ in clean.files.items() ^ outcome.files.items()})


def _difference(clean, outcome):
    """The most telling one: a frame's own files come before those made from many."""
    name = min(_changed(clean, outcome), key=lambda name: name.startswith(_OF_SEVERAL_FRAMES))
    if name not in clean.files or name not in outcome.files:
        return f"{_sort(name)} is {'missing' if name in clean.files else 'extra'}"
    fields = zip(clean.files[name]._fields, clean.files[name], outcome.files[name], strict=True)
    return f"{_sort(name)} differs in {next(field for field, a, b in fields if a != b)}"


def _sort(name):
    top = name.partition("/")[0]
    if top in _OF_SEVERAL_FRAMES:
        return top if top == name else f"a file in {top}/"
    extension = os.path.splitext(name)[1].removesuffix(" as pixels")
    return f"a {extension} file" if extension else "a folder"
