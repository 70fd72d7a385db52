"""Small grouped data sets and their fits, which the tests of random effects share."""

import functools

import numpy as np
import pandas as pd
from samples import fit, model, response

STRUCTURES = {
    "single": "(1 | g)",
    "slopes": "(1 + x | g)",
    "nested": "(1 | a/g)",
    "crossed": "(1 | g) + (1 | h)",
}


def grouped(kernel="poisson", mixing="gamma", groups=24, size=10, sd=0.6, slope_sd=0.0, other_sd=0.0, seed=0):
    """The predictor of y is 1 + 0.4 x and the effects of g. It is nested in a, and crossed with h; z is noise."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(groups), size)
    a, h, x = g // 3, rng.integers(8, size=g.size), rng.normal(size=g.size)
    eta = 1 + 0.4 * x + sd * rng.normal(size=groups)[g] + slope_sd * rng.normal(size=groups)[g] * x
    eta += other_sd * (rng.normal(size=groups)[a] + rng.normal(size=8)[h])
    columns = {"x": x, "z": rng.uniform(-1, 1, g.size), "t": rng.uniform(0.5, 2, g.size), "g": g, "a": a, "h": h}
    return pd.DataFrame({**columns, "y": response(rng, kernel, mixing, eta)})


def counts():
    """Negative binomial counts with effects of every kind."""
    return grouped(slope_sd=0.4, other_sd=0.5, seed=3)


def count_model(terms, frame=None, **options):
    return model("poisson", "gamma", f"y ~ {terms}", counts() if frame is None else frame, **options)


@functools.cache
def count_fit(structure, nodes=None):
    return count_model(f"x + {STRUCTURES[structure]}").fit(nodes=nodes)


@functools.cache
def family_fit(kernel, mixing):
    """One random intercept."""
    return fit(model(kernel, mixing, "y ~ x + (1 | g)", grouped(kernel, mixing, groups=15, sd=0.9)))
