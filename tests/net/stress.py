"""Random, awkward regressions: with outliers, ties, rounding, a wrong family or wild scales."""

import numpy as np
import pandas as pd
import samples
from scipy import special

from .cases import STRUCTURES, Case

TWISTS = ["plain", "outliers", "ties", "rounded", "wrong family", "wild scales"]


def _wrong(rng, kernel, eta):
    noise = [rng.normal, rng.standard_cauchy, rng.exponential, rng.uniform, rng.laplace][rng.integers(5)](size=eta.size)
    value = eta + noise * rng.choice([-1, 1]) * 10 ** rng.uniform(-1.5, 0.3)
    if kernel in ("nef", "skewt"):
        return value
    return {"pig": special.expit, "gega": np.exp, "poisson": lambda x: np.floor(np.exp(x.clip(max=12)))}[kernel](
        value.clip(-25, 25)
    )


def _twisted(rng, kernel, twist, design, eta):
    """A response with the predictor `eta`, and its design, both after the twist."""
    size = eta.size
    real = kernel in ("nef", "skewt")
    design = design.copy()
    y = samples.response(rng, kernel, rng.choice(samples.MIXINGS[:4]), eta).astype(float)
    rows = rng.choice(size, 1 + size // 40)
    if twist == "outliers":
        factor = 10 ** rng.uniform(-4, 4, rows.size)
        y[rows] = special.expit(special.logit(y[rows]) + np.log(factor)) if kernel == "pig" else y[rows] * factor
    elif twist == "ties":
        y[rng.random(size) < rng.uniform(0.05, 0.3)] = y[0]
    elif twist == "rounded":
        step = 0.05 if kernel == "pig" else rng.choice([0.1, 0.5, 2])
        y = np.round(y / step) * step
        y = y if real or kernel == "poisson" else y.clip(step / 2, 1 - step / 2 if kernel == "pig" else None)
    elif twist == "wrong family":
        y = _wrong(rng, kernel, eta)
    elif twist == "wild scales":
        design[:, 1:] = design[:, 1:] * 10 ** rng.uniform(-9, 9)
        design[:, 1:] += rng.choice([0, 1e5]) * design[:, 1:].std(axis=0)
        y = y if kernel == "pig" else y * 10 ** (rng.uniform(0, 5) if kernel == "poisson" else rng.uniform(-9, 9))
    y = np.round(y) if kernel == "poisson" else y
    return y, design


def case(seed, most=5000):
    """A description, the kernel, and the arguments of a model."""
    rng = np.random.default_rng([7, seed])
    kernel, mixing = samples.FAMILIES[seed % len(samples.FAMILIES)]
    size = int(15 * (most / 15) ** rng.random())
    twist = TWISTS[rng.integers(len(TWISTS))]
    design = np.c_[np.ones(size), rng.normal(size=size), np.arange(size) % 3 == 0][:, : rng.integers(1, 4)]
    y, design = _twisted(rng, kernel, twist, design, design @ rng.normal(0.3, 0.5, design.shape[1]))
    return f"{kernel} {mixing}, {size} rows, {twist}", kernel, (y, design, *([mixing] if mixing else []))


def cases(seed):
    """The seed's one case of independent rows."""
    about, kernel, (y, design, *mixing) = case(seed)
    covariates = {f"x{j}": column for j, column in enumerate(design[:, 1:].T)}
    frame = pd.DataFrame({"y": y, **covariates})
    return [Case(str(seed), about, kernel, mixing[0] if mixing else None, frame, list(covariates), {}, as_arrays=True)]


def structured_cases(seed):
    """The seed's one case with random effects or smooths. Any 136 seeds in a row pair each structure with each family.

    Some of the true standard deviations are 0, and some of the true curves are straight.
    """
    rng = np.random.default_rng([8, seed])
    kernel, mixing = samples.FAMILIES[seed % len(samples.FAMILIES)]
    structure = STRUCTURES[seed % len(STRUCTURES)]
    twist = TWISTS[rng.integers(len(TWISTS))]
    groups = rng.integers(6, 21)
    g = np.repeat(np.arange(groups), rng.integers(2, 14, groups))
    frame = pd.DataFrame({"g": g, "h": rng.integers(rng.integers(3, 6), size=g.size), "x0": rng.normal(size=g.size)})
    design = np.c_[np.ones(g.size), frame["x0"], np.arange(g.size) % 3 == 0]
    eta = design @ rng.normal(0.3, 0.5, 3)
    for grouping, slopes in structure.effects:
        levels = frame.groupby(list(grouping)).ngroup().to_numpy()
        for column in [1.0, *(frame[name].to_numpy() for name in slopes)]:
            eta += column * rng.normal(0, rng.choice([0, 0.3, 0.6, 1.2]), levels.max() + 1)[levels]
    if structure.smooth_mean:
        eta += rng.choice([0, 0.5, 1]) * np.sin(rng.uniform(1, 3) * design[:, 1])
    y, design = _twisted(rng, kernel, twist, design, eta)
    frame = frame.assign(y=y, x0=design[:, 1], x1=design[:, 2])
    submodels = {samples.SHAPE[kernel]: ["x0"]} if structure.smooth_shape else {}
    about = f"{kernel} {mixing}, {g.size} rows, {twist}, {structure.name}"
    return [Case(str(seed), about, kernel, mixing, frame, ["x0", "x1"], submodels, structure)]
