"""Any result prints within 80 columns, and loses nothing without saying so."""

import dataclasses

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm

TEXT = st.text("ab -\n", max_size=120)


@pytest.fixture(scope="module")
def result():
    return gm.solve(gm.Problem(lambda x: x[0], [2], [5]), "sca", seed=1, max_evals=100)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(name=TEXT, note=TEXT, columns=st.dictionaries(TEXT, TEXT | st.floats(), min_size=1, max_size=9))
def test_every_line_fits(result, name, note, columns):
    details = {name: pd.DataFrame([columns] * 2)}
    odd = dataclasses.replace(result, problem=name, notes=[note], figures={name: 1.0}, details=details)
    assert max(map(len, repr(odd).splitlines())) <= 80


def test_wrapping_keeps_every_word(result):
    words = [f"word{number}" for number in range(60)]
    table = pd.DataFrame({"value": [1.5], "remark": [" ".join(words[:30])]})
    text = repr(dataclasses.replace(result, details={"remarks": table}, notes=[" ".join(words[30:])]))
    assert [word for word in text.split() if word.startswith("word")] == words


def test_a_long_table_says_where_the_rest_is(result):
    text = repr(dataclasses.replace(result, details={"buses": pd.DataFrame({"bus": range(45)})}))
    assert "Buses (first 30 of 45; all are in result.details['buses'])" in text
