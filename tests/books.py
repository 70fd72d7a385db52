"""A made-up book of policies, and fits to it."""

from functools import cache

import numpy as np
import pandas as pd
import samples

import mixreg


def policies(size=1500, seed=0):
    """`claims` has the mean `frequency`, and each claim the mean `severity`. `cost` is the average of any."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=size), "zone": rng.choice(list("abc"), size)})
    frame = frame.assign(
        broker=rng.integers(0, 30, size), years=rng.uniform(0.2, 1, size), van=rng.integers(0, 2, size)
    )
    frame["frequency"] = frame.years * np.exp(0.4 * frame.x + 0.3 * (frame.zone == "b") - 0.3 * frame.van)
    frame["severity"] = 100 * np.exp(0.3 * frame.x - 0.2 * (frame.zone == "c"))
    frame["claims"] = rng.poisson(frame.frequency * rng.gamma(2, 0.5, size))
    frame["grouped"] = rng.poisson(frame.frequency * np.exp(rng.normal(0, 0.4, 30))[frame.broker])
    frame["light"] = rng.gamma(2, frame.severity / 2)
    frame["heavy"] = frame.light * 2 / rng.gamma(3, size=size)
    frame["loss"] = rng.gamma(2 * frame.claims, frame.severity / 2)
    return frame.assign(cost=frame.loss / frame.claims)


BOOK = policies()


def rows(count):
    return BOOK.iloc[np.arange(count) % len(BOOK)]


@cache
def counts(formula="claims ~ x + zone + van", mixing="gamma"):
    return samples.fit(mixreg.MixedPoissonModel.from_formula(formula, BOOK, mixing=mixing, exposure="years"))


@cache
def amounts(formula="heavy ~ x + zone", mixing="invgamma"):
    return samples.fit(mixreg.GeGaModel.from_formula(formula, BOOK, mixing=mixing))


@cache
def averages(formula="cost ~ x + zone"):
    return mixreg.GeGaModel.from_formula(formula, BOOK.query("claims > 0"), mixing="none", var_weights="claims").fit()


def relativity_of(table, term, levels):
    return table.query("term == @term").set_index("level")["relativity"][levels.astype(str)].to_numpy()
