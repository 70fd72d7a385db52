"""Every kind of object that a release could pickle still opens, and answers as it did when it was saved."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import saved_answers

import mixreg
from mixreg.inference import bounds

SAVED = saved_answers.released()
IS_PANDAS_2 = int(pd.__version__.split(".")[0]) < 3


@pytest.fixture(autouse=True)
def _with_wald_intervals_in_the_tails(monkeypatch):
    """The saved answers have Wald's ends for rare events too. `test_tails.py` tests what corrects them."""
    monkeypatch.setattr(bounds, "_share_of_laws", lambda scale, values, errors: 0 * values)


def opened(content):
    """Under pandas 2, only `mixreg.load` mends the objects of pandas 3 that an old file holds outside its state."""
    return mixreg.load(io.BytesIO(content)) if IS_PANDAS_2 else pickle.loads(content)


def check(name, thing):
    """The test of a cyclic smooth, which is the last of "smooth fit", has been corrected since it was saved."""
    entry = SAVED[name]
    found, expected = entry.ask(thing, entry.new), list(entry.expected)
    if name.endswith("public: smooth fit"):
        (place,) = (k for k, one in enumerate(found) if np.array_equal(one, thing.smooths))
        found[place], expected[place] = (np.ravel(table[place])[:-2] for table in (found, expected))
    saved_answers.assert_same(found, expected)


@pytest.mark.parametrize("name", SAVED)
def test_it_opens_and_answers_as_before(name):
    check(name, opened(SAVED[name].content))


@pytest.mark.parametrize("name", SAVED)
def test_it_can_be_saved_again(name):
    check(name, pickle.loads(pickle.dumps(opened(SAVED[name].content))))
