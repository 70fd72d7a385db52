"""Every method reaches the same maximum."""

import numpy as np
import pytest
import samples
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mixreg.fitting.objectives.choice import objective_of
from mixreg.fitting.solvers.em import em_direction

families = pytest.mark.parametrize(
    ("kernel", "mixing"), samples.studies_except(samples.FAMILIES, *samples.QUICK_FAMILIES)
)


@pytest.mark.parametrize("submodel", [False, True])
@pytest.mark.parametrize(("kernel", "mixing"), samples.studies_except(samples.KERNELS, samples.GEGA, samples.PIG))
def test_plain_and_accelerated_em_agree(kernel, mixing, submodel):
    submodels = {samples.SHAPE[kernel]: "~ z"} if submodel else None
    made = samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing), submodels=submodels)
    fast, plain = made.fit(), made.fit(accelerate=False)
    assert_allclose(plain.llf, fast.llf, atol=1e-6, rtol=0)
    assert np.all(np.abs(plain.params - fast.params) < 1e-3 * fast.bse)
    assert plain.mle_retvals["iterations"] > 2 * fast.mle_retvals["iterations"]
    for result in (fast, plain):
        assert np.all(np.diff(result.mle_retvals["llf_history"]) >= 0)


@families
def test_an_em_step_stays_at_the_maximum_and_climbs_elsewhere(kernel, mixing):
    made = samples.model(kernel, mixing, "y ~ x", samples.simulated(kernel, mixing, 3000, seed=1))
    problem, theta = samples.point(made, made.fit().params)
    assert_allclose(em_direction(problem, theta, objective_of(problem).evaluate(theta)), 0, atol=1e-7)
    theta = theta + 0.2
    for _ in range(10):
        before = objective_of(problem).evaluate(theta)
        theta = theta + em_direction(problem, theta, before)
        assert objective_of(problem).evaluate(theta).llf > before.llf


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "newton", "nm", "powell", "ncg", "cg"])
def test_statsmodels_optimizers(method):
    made = samples.model("gega", "invgamma", "y ~ x", samples.simulated("gega", "invgamma"))
    other, default = made.fit(method=method), made.fit()
    assert np.all(np.abs(other.params - default.params) < 5e-3 * default.bse)
    assert other.method == method


@pytest.mark.parametrize("options", [{}, {"accelerate": False}, {"method": "bfgs"}])
def test_running_out_of_iterations_is_reported(options):
    made = samples.model("gega", "invgamma", "y ~ x", samples.simulated("gega", "invgamma"))
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        result = made.fit(maxiter=1, **options)
    assert not result.converged
    assert "did not converge" in str(result.summary())


def test_start_params_and_a_silent_repeatable_fit(capsys):
    made = samples.model("gega", "invgamma", "y ~ x", samples.simulated("gega", "invgamma"))
    before, first = dict(vars(made)), made.fit()
    for start in (first.params[::-1], [3, -1, 4, -3], [0, 0, np.inf, 0]):
        samples.assert_same_fit(made.fit(start_params=start), first)
    assert vars(made).keys() == before.keys()
    assert capsys.readouterr().out == ""
