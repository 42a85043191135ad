"""ctypes cuts an undeclared pointer to 32 bits, which only some interpreters show."""

import ast
import ctypes
import inspect
import re
from pathlib import Path

import pytest
from glymur.lib import openjp2

import rpffs
from rpffs.runtime.foreign import declare, from_libc

PACKAGE = Path(rpffs.__file__).parent
LOADERS = {"CDLL", "PyDLL", "cdll", "pydll", "pythonapi", "LibraryLoader", "load_library"}


def undeclared(source):
    """The lines that load a library, or take a function straight from glymur's."""
    tree = ast.parse(source)
    harmless = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            harmless.add(node.left)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "declare":
            harmless.add(node.args[0])
    return [
        node.lineno
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute | ast.Name | ast.alias) and node not in harmless
        if ast.unparse(node).split()[0].rpartition(".")[2] in {*LOADERS, "OPENJP2"}
    ]


def test_every_foreign_function_is_declared():
    modules = set(PACKAGE.rglob("*.py")) - {PACKAGE / "runtime/foreign.py"}
    assert PACKAGE / "workers/jpeg2000.py" in modules
    assert {path: lines for path in modules if (lines := undeclared(path.read_text()))} == {}


@pytest.mark.parametrize(
    "source",
    [
        "ctypes.CDLL(None).mount(None)",
        "from ctypes import cdll as libraries",
        "library = openjp2.OPENJP2",
        "openjp2.OPENJP2.opj_stream_destroy(pointer)",
    ],
)
def test_a_way_round_the_declarations_is_found(source):
    assert undeclared(source) == [1]


def test_glymur_declares_those_that_it_calls_for_us():
    source = (PACKAGE / "workers/jpeg2000.py").read_text()
    wrappers = set(re.findall(r"openjp2\.([a-z_]+)\b", source))
    assert "decode" in wrappers
    for wrapper in wrappers:
        text = inspect.getsource(getattr(openjp2, wrapper))
        ((name, bracket),) = re.findall(r"OPENJP2\.(\w+)\((\)?)", text)
        assert f"{name}.restype =" in text
        assert bracket or f"{name}.argtypes =" in text


def test_a_declared_function_passes_whole_pointers_and_nothing_more():
    copy_nothing = declare(None, "memmove", *[ctypes.c_void_p] * 3, ctypes.c_size_t)
    assert copy_nothing(0x7F12_3456_789A, 1, 0) == 0x7F12_3456_789A
    with pytest.raises(TypeError):
        copy_nothing(1, 1, 0, 1)


def test_a_function_that_libc_lacks_fails_as_a_call_does():
    assert from_libc("no_such_function", ctypes.c_int, ctypes.c_int)(1) == -1
