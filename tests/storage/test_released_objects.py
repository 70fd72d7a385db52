"""Every kind of object that a release could pickle still opens, and answers as it did when it was saved."""

import io
import pickle

import pandas as pd
import pytest
import saved_answers

import mixreg

SAVED = saved_answers.released()
IS_PANDAS_2 = int(pd.__version__.split(".")[0]) < 3


def opened(content):
    """Under pandas 2, only `mixreg.load` mends the objects of pandas 3 that an old file holds outside its state."""
    return mixreg.load(io.BytesIO(content)) if IS_PANDAS_2 else pickle.loads(content)


@pytest.mark.parametrize("name", SAVED)
def test_it_opens_and_answers_as_before(name):
    SAVED[name].check(opened(SAVED[name].content))


@pytest.mark.parametrize("name", SAVED)
def test_it_can_be_saved_again(name):
    SAVED[name].check(pickle.loads(pickle.dumps(opened(SAVED[name].content))))
