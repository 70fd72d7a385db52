"""Simulated data whose predictor bends, for the tests of smooth terms."""

import numpy as np
import pandas as pd
from samples import POISSON, fit, model, response


def curved(family=POISSON, size=400, seed=0):
    """A frame in which y has the predictor 0.5 + 0.8 sin(2πx) + 0.2 z, and g, w and id are noise."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.uniform(0, 1, size), "z": rng.uniform(-1, 1, size)})
    frame = frame.assign(g=rng.choice(list("abc"), size), w=rng.integers(1, 4, size), id=rng.integers(0, 25, size))
    eta = 0.5 + 0.8 * np.sin(2 * np.pi * frame["x"]) + 0.2 * frame["z"]
    return frame.assign(y=response(rng, *family, eta.to_numpy()))


def fitted(formula, frame, family=POISSON, **options):
    return fit(model(*family, formula, frame, **options))


def assert_same_curves(one, other, frame, tolerance=1e-4):
    """Two fits agree on the predictor and its error at some rows."""
    first, second = (result.get_prediction(frame, which="linear") for result in (one, other))
    np.testing.assert_allclose(first.predicted, second.predicted, atol=tolerance)
    np.testing.assert_allclose(first.se, second.se, atol=tolerance)
