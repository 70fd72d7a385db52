"""The model classes describe their keywords."""

import re

import numpy as np
import pytest

import mixreg
from mixreg.inputs.datasets.options import Options


def described(model):
    return set(re.findall(r"^ *(\w+) : ", model.__doc__, re.MULTILINE))


def test_gega_describes_every_keyword_but_the_trials():
    assert described(mixreg.GeGaModel) == {"endog", "exog", "mixing", *Options.__annotations__} - {"trials"}


@pytest.mark.parametrize(
    "model", [mixreg.PIGModel, mixreg.NEFModel, mixreg.SkewTModel, mixreg.MixedPoissonModel, mixreg.BinomialModel]
)
def test_a_model_names_the_keywords_that_it_takes_and_no_others(model):
    with pytest.raises(TypeError, match="It takes") as caught:
        model(np.ones(3), qqq=1)
    taken = set(re.findall(r"\w+", str(caught.value).partition("It takes")[2]))
    named = described(model) | set(re.findall(r"`(\w+)`", model.__doc__))
    assert named & {"mixing", *Options.__annotations__} == taken
