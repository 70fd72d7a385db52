"""The power of a test, by simulation."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .. import compat
from ..exceptions import probability, whole_number
from ..fitting.problems.problem import Constraints
from ..inference.bootstrap import lr_statistic
from ..inference.likelihood_ratio import NullLaw, restrict
from ..inference.nested import law_of
from ..inference.replicates import replicate
from ..inputs.frames.types import Hypothesis
from ..models.base import MixregModel
from ..results.fitted import FromFit, fit_of
from ..special.types import Seed
from ..storage.pickling import register

Frozen: TypeAlias = stats.distributions.rv_frozen


class _Test(Protocol):
    @property
    def pvalue(self) -> float: ...


class PowerResult(NamedTuple):
    """The share of replicates that rejected, and its binomial standard error."""

    power: float
    std_err: float
    replicates: int


register(
    "power",
    PowerResult,
    lambda found: {"power": found.power, "std_err": found.std_err, "replicates": found.replicates},
    lambda state: PowerResult(power=state["power"], std_err=state["std_err"], replicates=state["replicates"]),
)


def _sample_pvalue(
    test: Callable[..., _Test], laws: Sequence[Frozen], sizes: list[int], rng: np.random.Generator
) -> float:
    return float(test(*(law.rvs(size=size, random_state=rng) for law, size in zip(laws, sizes, strict=True))).pvalue)


def _model_pvalue(
    statistic: Callable[[np.random.Generator], float], law: NullLaw, df: int, rng: np.random.Generator
) -> float:
    return law(statistic(rng), df, "").pvalue


def _model_task(
    constraints: Hypothesis, truth: MixregModel | FromFit, params: ArrayLike | None, nobs: object
) -> Callable[[np.random.Generator], float]:
    fit = fit_of(truth)
    model = truth if fit is None else fit.model
    assert isinstance(model, MixregModel)
    if model.specification.weighting.has_unknown_law or (fit is not None and fit.balance is not None):
        raise ValueError("power simulates likelihood-ratio tests, so it needs a fit with no balance or var_weights.")
    full = model.specification.problem if fit is None else fit.problem
    if params is not None:
        source, theta = model.specification.point(params)
    elif fit is None:
        raise ValueError("A model needs params=, the true coefficients. Or pass its fit, to use the estimates.")
    else:
        source, theta = fit.estimate.problem, fit.estimate.theta
    restricted, df = restrict(full, Constraints(*compat.parse_constraints(constraints, model.exog_names)))
    size = None if nobs is None else whole_number(nobs, "nobs", full.size + 1)
    statistic = partial(lr_statistic, full, restricted, source, source.to_raw @ theta, size=size)
    return partial(_model_pvalue, statistic, law_of(full, restricted), df)


def power(
    test: Callable[..., _Test] | Hypothesis,
    truth: Frozen | Sequence[Frozen] | MixregModel | FromFit,
    nobs: int | Sequence[int] | None = None,
    *,
    params: ArrayLike | None = None,
    alpha: float = 0.05,
    replicates: int = 1000,
    rng: Seed = None,
    workers: int = 1,
    progress: bool | None = None,
) -> PowerResult:
    """How often a test of level `alpha` rejects, on data drawn from `truth`.

    Parameters
    ----------
    test : callable, or constraints
        A function of one sample or two whose result has a `pvalue`, such as `pig_symmetry_test` or
        ``functools.partial(pig_mean_test, mean=0.3)``. For a regression, the constraints of `lr_test`.
    truth : frozen distribution, a pair of them, a fit or a model
        The law of each sample; or the regression to draw responses from.
    nobs : int or pair of int, optional
        The size of each sample. A regression uses its own rows, or draws this many from them. Drawn rows keep their
        groups, so with random effects this changes the size of the groups, and not their number.
    params : array_like, optional
        A regression's true coefficients. By default, the fit's estimates.
    replicates : int
        How many data sets to draw.
    rng, workers, progress
        As in `lr_test`.

    Returns
    -------
    PowerResult
        The `power`, its binomial `std_err`, and the number of `replicates` that did not fail.

    Examples
    --------
    >>> from mixreg import distributions, stats
    >>> stats.power(stats.pig_symmetry_test, distributions.pig(2 / 3, 1.5), 100, replicates=20, rng=0).power
    1.0
    """
    alpha, truth = probability(alpha, "alpha"), compat.unwrapped(truth)
    laws = list(truth) if isinstance(truth, list | tuple) else [truth]
    if isinstance(truth, MixregModel | FromFit) and not callable(test):
        task = _model_task(test, truth, params, nobs)
    elif callable(test) and params is None and all(hasattr(law, "rvs") for law in laws):
        if np.size(nobs) not in (1, len(laws)):  # type: ignore[arg-type]
            raise ValueError(f"nobs must be one size, or one for each of the {len(laws)} samples, not {nobs!r}.")
        sizes = [whole_number(size, "nobs", 2) for size in np.broadcast_to(np.array(nobs), len(laws))]
        task = partial(_sample_pvalue, test, laws, sizes)
    else:
        raise TypeError("power takes a test function with frozen distributions, or constraints with a fit or model.")
    rejected = np.array(replicate(task, replicates, "Power", rng, workers, progress)) < alpha
    return PowerResult(float(rejected.mean()), float(rejected.std() / np.sqrt(rejected.size)), rejected.size)
