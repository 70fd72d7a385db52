"""Fits without groups or smooths, inside their family and at its limits, which several files of tests share."""

import functools

import pytest
import samples

import mixreg

COVARIATE = {"engel": "income", "strikes": "iprod", "ggplot2/msleep": "sleep_total"}
limits = pytest.mark.parametrize("name", COVARIATE)
limit_cases = pytest.mark.parametrize(("name", "formula", "mixing"), samples.AT_LIMITS)


def fitted(kernel, mixing, formula="y ~ x + g", size=400, **options):
    frame = samples.simulated(kernel, mixing, size)
    return samples.fit(samples.model(kernel, mixing, formula, frame, **options)), frame


@functools.cache
def at_limit(name, engine):
    """The fit to one of `samples.AT_LIMITS`. The engine is that in force, and is passed to keep the fits apart."""
    formula, mixing = next(case[1:] for case in samples.AT_LIMITS if case[0] == name)
    return samples.fit(mixreg.GeGaModel.from_formula(formula, samples.real(name), mixing=mixing))


@functools.cache
def fit_at_limit(name, formula, mixing, **options):
    return samples.fit(mixreg.GeGaModel.from_formula(formula, samples.real(name), mixing=mixing), **options)
