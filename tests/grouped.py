"""Grouped data for the tests, and their likelihood by brute force."""

import numpy as np
import pandas as pd
import samples
from scipy import special


def frame(kernel, mixing, groups=50, size=8, sd=0.6, slope_sd=0.0, seed=0):
    """y has the predictor 0.5 + 0.4 x - 0.3 t and the effects of g. t is the same within a group; h and z are noise."""
    rng = np.random.default_rng([15, seed])
    g = np.repeat(np.arange(groups), size)
    found = pd.DataFrame({"g": g, "x": rng.normal(size=g.size), "t": rng.normal(size=groups)[g]})
    found["h"], found["z"], found["w"] = (
        rng.integers(5, size=g.size),
        rng.uniform(-1, 1, g.size),
        rng.integers(1, 4, g.size),
    )
    effects = rng.normal(size=(2, groups))[:, g] * [[sd], [slope_sd]]
    eta = 0.5 + 0.4 * found["x"] - 0.3 * found["t"] + effects[0] + effects[1] * found["x"]
    return found.assign(y=samples.response(rng, kernel, mixing, eta.to_numpy()))


def by_brute_force(kernel, mixing, rows, params, formula="y ~ x", column=1.0, nodes=2001, **options):
    """The likelihood of (1 | g), or of a slope in `column`, from that of independent rows on a fine grid of effects.

    `params` are the plain model's, and then the standard deviation.
    """
    *plain, sd = np.asarray(params)
    grid = np.linspace(-9, 9, nodes)
    shifts = np.outer(grid, sd * column + np.zeros(len(rows))).ravel()
    made = samples.model(
        kernel, mixing, formula, pd.concat([rows] * nodes, ignore_index=True), offset=shifts, **options
    )
    by_group = made.loglikeobs(plain).reshape(nodes, -1).T
    by_group = pd.DataFrame(by_group).groupby(rows["g"].to_numpy()).sum().to_numpy()
    return np.sum(special.logsumexp(by_group - grid**2 / 2, axis=1) + np.log(18 / (nodes - 1) / np.sqrt(2 * np.pi)))
