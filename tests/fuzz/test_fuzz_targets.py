"""The fuzzer's targets without the fuzzer: their seeds, and seeded changes to their fields."""

import random
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpffs.errors import UsageError
from rpffs.options import OPTION_TABLE, make_options
from tests.fuzz.mutations import change_fields
from tests.fuzz.targets import TARGETS
from tests.metadata.mutation import EDITS, mutate


@cache
def seeds(name):
    return TARGETS[name].seeds()


@pytest.mark.parametrize("name", TARGETS)
def test_every_seed_is_sound(name):
    assert all(map(TARGETS[name].run, seeds(name)))
    # A cache's nonsense is passed over, and the library is served all the same.
    assert bool(TARGETS[name].run(b"nonsense")) == (name in ("index", "cache", "shared"))


@pytest.mark.parametrize("name", ["ecrg", "rpf", "tree", "a.toc", "spill"])
def test_changed_fields_give_a_result_or_a_refusal(name):
    chance = random.Random(1)
    changed = (change_fields(chance.choice(seeds(name)), chance) for _ in range(60))
    assert {bool(TARGETS[name].run(data)) for data in changed} == {True, False}


@settings(max_examples=100)
@given(st.integers(0, 99), EDITS)
def test_changed_options_give_a_result_or_a_usage_error(number, edits):
    texts = seeds("options")
    assert len(TARGETS["options"].run(mutate(texts[number % len(texts)], edits))) <= 2


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text() | st.dates() | st.binary(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=5,
)


@given(st.sampled_from(list(OPTION_TABLE)), VALUES)
def test_any_value_is_taken_or_its_option_is_named(name, value):
    try:
        assert getattr(make_options({name: value}), name) is not None
    except UsageError as error:
        assert f"'{name}'" in str(error)
