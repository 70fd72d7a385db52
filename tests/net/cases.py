"""What a case is: data and a model, described so that both mixreg and the oracle can read it."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Structure(NamedTuple):
    """The random effects and smooths of a case. Its frame has a number x0, and groupings g and h."""

    name: str = "plain"
    #: Each random term: the variables whose combinations are its levels, and those that have a slope.
    effects: tuple[tuple[tuple[str, ...], tuple[str, ...]], ...] = ()
    #: Whether x0 is a smooth in the mean, and whether it is one in a shape too.
    smooth_mean: bool = False
    smooth_shape: bool = False


_G, _H = (("g",), ()), (("h",), ())
STRUCTURES = [
    Structure("intercept", (_G,)),
    Structure("slope", ((("g",), ("x0",)),)),
    Structure("nested", (_G, (("g", "h"), ()))),
    Structure("crossed", (_G, _H)),
    Structure("smooth", smooth_mean=True),
    Structure("two smooths", smooth_mean=True, smooth_shape=True),
    Structure("smooth and intercept", (_G,), smooth_mean=True),
    Structure("smooth and crossed", (_G, _H), smooth_mean=True),
]


class Case(NamedTuple):
    #: Its key in the record: the seed, and after a dash the case's number if the seed has several.
    name: str
    about: str
    kernel: str
    mixing: str | None
    #: The response y, and the covariates.
    frame: pd.DataFrame
    #: The mean's covariates.
    covariates: list[str]
    #: The covariates of each shape or mass that has a submodel. In a shape, x0 is a smooth if the structure says so.
    submodels: dict[str, list[str]]
    structure: Structure = Structure()
    #: Whether the model is made from arrays, and not from a formula.
    as_arrays: bool = False

    @property
    def checksum(self):
        """It tells a change in a case's data, as from a new release of a library, from a change in its fit."""
        return float(np.sqrt(np.abs(self.frame["y"].to_numpy(float))) @ np.linspace(1, 2, len(self.frame)))
