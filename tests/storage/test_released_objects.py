"""Every kind of object that a release could pickle still opens, and answers as it did when it was saved."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import saved_answers
from numpy.testing import assert_allclose, assert_array_equal

# Each file maps a name to a pickle, some new rows, and the answers. No file is ever made again.
FILES = sorted((Path(__file__).parent.parent / "saved").glob("format-*-objects.pickle.gz"))
SAVED = {
    f"{path.name.split('-objects')[0]}: {name}": entry
    for path in FILES
    for name, entry in pickle.loads(gzip.decompress(path.read_bytes())).items()
}

pytestmark = pytest.mark.skipif(
    int(pd.__version__.split(".")[0]) < 3, reason="The files hold frames of pandas 3, which no older pandas reads."
)


def assert_answers(thing, new, expected):
    for found, known in zip(saved_answers.answers(thing, new), expected, strict=True):
        if np.asarray(known).dtype.kind == "f":
            assert_allclose(found, known, rtol=1e-6, atol=1e-10)
        else:
            assert_array_equal(found, known)


@pytest.mark.parametrize("name", SAVED)
def test_it_opens_and_answers_as_before(name):
    content, new, expected = SAVED[name]
    assert_answers(pickle.loads(content), new, expected)


@pytest.mark.parametrize("name", SAVED)
def test_it_can_be_saved_again(name):
    content, new, expected = SAVED[name]
    assert_answers(pickle.loads(pickle.dumps(pickle.loads(content))), new, expected)
