"""Small panels for the tests of random effects, and the normal law that a linear mixed model gives them."""

import numpy as np
import pandas as pd
from scipy import special

import mixreg


def panel(groups=30, times=8, seed=0, rho=0.6):
    """A row for each group and time. `b` and `c` are correlated effects of the groups, and `a` is an AR(1) in each."""
    rng = np.random.default_rng(seed)
    g, t = np.divmod(np.arange(groups * times), times)
    b, c = rng.multivariate_normal([0, 0], [[0.36, -0.36], [-0.36, 1.0]], groups).T
    a = rng.normal(size=(groups, times))
    for k in range(1, times):
        a[:, k] = rho * a[:, k - 1] + np.sqrt(1 - rho**2) * a[:, k]
    rows = pd.DataFrame({"g": g, "t": t, "site": g // 3, "x": rng.normal(size=g.size), "b": b[g], "a": 0.7 * a.ravel()})
    eta = 0.8 + 0.4 * rows.x + rows.b
    return rows.assign(
        arm=np.array(list("ABC"))[g % 3],
        w=rng.integers(1, 6, g.size),
        share=rng.uniform(0.5, 3, groups)[g],
        normal=eta + rng.normal(size=g.size),
        drifting=eta + rows.a + 0.5 * rng.normal(size=g.size),
        count=rng.poisson(np.exp(eta)),
        serial=rng.poisson(np.exp(1 + 0.4 * rows.x + rows.a)),
        amount=np.exp(eta) * rng.gamma(4, 1 / 4, g.size) * 3 / rng.gamma(4, size=g.size),
        is_zero=rng.random(g.size) < special.expit(-0.7 + c[g]),
    ).eval("spent = amount * ~is_zero")


def normal_model(formula, rows, **options):
    return mixreg.NEFModel.from_formula(formula, rows, mixing="none", **options)


def poisson_model(formula, rows, **options):
    return mixreg.MixedPoissonModel.from_formula(formula, rows, mixing="none", **options)


def gamma_model(formula, rows, **options):
    return mixreg.GeGaModel.from_formula(formula, rows, mixing="none", **options)


def same(labels, others=None):
    """Which pairs of rows share a label."""
    return np.equal.outer(np.asarray(labels), np.asarray(labels if others is None else others))


def serial_covariance(rows, others, sd, rho):
    return sd**2 * same(rows.g, others.g) * rho ** np.abs(np.subtract.outer(rows.t.to_numpy(), others.t.to_numpy()))
