"""What follows a fit, for many rows at once."""

from dataclasses import replace

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.genmod.families import links

from mixreg.inference import profile
from mixreg.inference.likelihood_ratio import refit
from mixreg.inference.quantities import Quantity, standard_errors
from mixreg.inference.row_gradients import RowGradients, row_products
from mixreg.results.fitted import fit_of

CASES = {
    "offset": ("gega", "invgauss", {"offset": "small"}),
    "link": ("pig", None, {"link": links.Probit()}),
    "counts": (*samples.POISSON, {"offset": "small"}),
    "hurdle": (*samples.POISSON, {"submodels": {"hurdle": "~ z"}}),
    "inflated": (*samples.POISSON, {"submodels": {"zero": "~ 1"}}),
    "nef": ("nef", "gamma", {}),
    "skewt": (*samples.SKEW_T, {}),
}


@pytest.mark.parametrize("case", samples.studies_except(CASES, "offset", "link", "hurdle"))
def test_a_rows_intervals_do_not_depend_on_its_neighbours(case):
    kernel, mixing, options = CASES[case]
    frame = samples.simulated(kernel, mixing, 3000).assign(small=lambda rows: rows["z"] / 10)
    result, new = samples.fit(samples.model(kernel, mixing, "y ~ x", frame[1000:], **options)), frame.copy()
    new.loc[:3, "x"] = [-12, 9, np.nan, 0]
    many, few = (result.get_prediction(rows).summary_frame() for rows in (new, new[:30]))
    assert_allclose(many[:30], few, rtol=1e-8, atol=1e-10)
    if kernel == "poisson":
        assert_array_equal(many.filter(like="obs")[:30], few.filter(like="obs"))


@pytest.mark.parametrize("origin", [0, 1e6])
def test_errors_keep_their_digits_far_from_the_origin(origin):
    frame = samples.simulated(*samples.GEGA)
    plain = samples.fit(samples.model(*samples.GEGA, "y ~ x", frame))
    design = np.c_[np.ones(len(frame)), frame["x"]]
    expected = np.sqrt(np.einsum("ij,jk,ik->i", design, plain.cov_params().to_numpy()[:2, :2], design))
    moved = samples.fit(samples.model(*samples.GEGA, "y ~ x", frame.assign(x=frame["x"] + origin)))
    assert_allclose(moved.get_prediction(which="linear").se, expected, rtol=1e-7)


class Opaque:
    """A design that offers only products, its length and a dense copy."""

    __array_ufunc__ = None

    def __init__(self, values):
        self._values = values

    def __len__(self):
        return len(self._values)

    def __matmul__(self, vector):
        assert vector.ndim == 1
        return self._values @ vector

    def __rmatmul__(self, coefficients):
        return coefficients @ self._values

    def __array__(self, dtype=None, copy=None):
        return self._values


def test_errors_need_only_products_with_a_design():
    made = samples.model(*samples.PIG, "y ~ x + g", samples.simulated(*samples.PIG), submodels={"phi": "~ z"})
    fit = fit_of(made.fit())
    estimate, block = fit.estimate, fit.specification.block()
    opaque, quantity = replace(block, designs=tuple(map(Opaque, block.designs))), Quantity(estimate.problem, "variance")
    assert_allclose(*(standard_errors(fit.view("zero"), quantity, x) for x in (opaque, block)), rtol=1e-13)
    slopes = dict(enumerate(np.random.default_rng(0).normal(size=(2, block.y.size))))
    written = np.vstack([slopes[j] * block.designs[j] for j in slopes])
    gradients = RowGradients(estimate.problem, opaque, slopes)
    assert_allclose(gradients.along(estimate.root), estimate.root.T @ written, atol=1e-14)
    assert_allclose(gradients.squared_lengths(estimate.root), np.sum((estimate.root.T @ written) ** 2, axis=0))


@pytest.mark.parametrize("left", [None, 3])
@pytest.mark.parametrize("right", [None, 2])
def test_row_products_are_the_diagonal_of_the_matrix_product(left, right):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(left or 1, right or 1))
    x, z = (rng.normal(size=(count, 5)) if count else np.ones((1, 5)) for count in (left, right))
    assert_allclose(row_products(left and x, matrix, right and z) + np.zeros(5), np.diag(x.T @ matrix @ z))


def test_effects_of_plain_variables_are_those_of_rebuilt_designs(engine):
    frame = samples.simulated(*samples.GEGA)
    plain, rebuilt = (
        samples.fit(samples.model(*samples.GEGA, formula, frame, submodels={"alpha": "~ x"})).get_margeff(
            by="variable", which="variance"
        )
        for formula in ("y ~ x + g", "y ~ I(2 * x) + I(g == 'b') + I(g == 'c')")
    )
    columns = ["dy/dx", "Std. Err."]
    assert_allclose(plain.summary_frame()[columns], rebuilt.summary_frame().loc[plain.names, columns], rtol=1e-5)


def test_the_mean_of_inflated_proportions_is_their_first_moment():
    frame = samples.simulated(*samples.PIG)
    frame.loc[:40, "y"], frame.loc[380:, "y"] = 0.0, 1.0
    result = samples.model(*samples.PIG, "y ~ x", frame, submodels={"zero": "~ z", "one": "~ 1"}).fit()
    fit = fit_of(result)
    with np.errstate(all="ignore"):
        law = fit.estimate.problem.law(fit.specification.block(), fit.estimate.coefficients)
        assert_allclose(result.predict(), law.moment(1), rtol=1e-10)


@pytest.fixture
def slope_profile():
    fit = fit_of(samples.model(*samples.PIG, "y ~ x", samples.simulated(*samples.PIG)).fit())
    return lambda: profile.Profile(fit.problem, fit.estimate, 1)


def test_a_profile_is_searched_at_a_few_values_and_is_the_same(slope_profile, monkeypatch):
    values, searches = np.linspace(0.3, 0.5, 15), []
    expected = [slope_profile().statistic(value) for value in values]
    monkeypatch.setattr(profile, "refit", lambda *given: searches.append(1) or refit(*given))
    assert_allclose(slope_profile().curve(values), expected, atol=1e-7)
    assert len(searches) == 4


def test_a_profile_gives_up_climbs_that_miss_the_maximum(slope_profile, monkeypatch):
    values, followed = np.linspace(0.3, 0.5, 7), profile.followed
    curve, interval = slope_profile().curve(values), slope_profile().interval(0.05)

    def lower(*given):
        end = followed(*given)
        return replace(end, history=[end.llf - 0.3])

    monkeypatch.setattr(profile, "followed", lower)
    assert_allclose(slope_profile().curve(values), curve, atol=1e-7)
    assert_allclose(slope_profile().interval(0.05), interval, rtol=1e-6)
