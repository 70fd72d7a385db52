"""Reading `cov_type` and `cov_kwds`."""

from collections.abc import Callable
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
from statsmodels.stats.sandwich_covariance import kernel_dict
from statsmodels.tools.sm_exceptions import ValueWarning

from ..exceptions import check_keywords, handful, warn, whole_number
from ..fitting.estimates.balance import Balance
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.problem import Problem
from ..inference.covariance import Clustered, Sandwich, Serial
from ..inference.stacked import stacked_root
from ..special.types import Array
from .datasets.dataset import Dataset
from .frames.columns import as_pandas, is_dask, some_rows
from .frames.types import Matrix, Vector

_TOO_SMALL = 0.1  # a robust error over the model's own, as a share of the median such ratio
_FEW_CLUSTERS = 15  # below this, a z test at the 5% level rejects over 7% even if the clusters are all alike
_FEW_ROWS = 10  # for each of the mean's coefficients
_SHRUNK = 0.7  # of the model's own error
#: The `cov_kwds` of each type. The first is required.
_OPTIONS = {
    "nonrobust": [],
    "HC0": [],
    "HC1": [],
    "cluster": ["groups", "use_correction", "df_correction"],
    "HAC": ["maxlags", "kernel", "weights_func", "use_correction"],
}


class CovarianceOptions(TypedDict, total=False):
    """The keys of `cov_kwds`. `fit` describes them."""

    groups: str | list[str] | Vector | Matrix
    use_correction: bool
    df_correction: bool
    maxlags: int
    kernel: str | Callable[[int], Array]
    weights_func: Callable[[int], Array]


def _codes(given: object, dataset: Dataset) -> Array | list[str]:
    """The clusters of the rows in use, as numbers, kinds × rows; for a Dask frame, the names of their columns."""
    groups = as_pandas(given)
    names = [groups] if isinstance(groups, str) else groups
    named = isinstance(names, list) and 0 < len(names) < 3 and isinstance(names[0], str)
    if is_dask(dataset.source) and not named:
        raise ValueError("With a Dask frame, groups must be the name of a column, or a list of two.")
    if named:
        if dataset.source is None or not set(names) <= set(dataset.source.columns):
            raise ValueError(f"groups names {names}, which the model's data do not hold. Pass the labels themselves.")
        if is_dask(dataset.source):
            return names
        groups = dataset.source[names]
    elif isinstance(groups, tuple | list) and len(groups) == 2 and np.ndim(groups[0]) == 1:
        return np.vstack([_codes(one, dataset) for one in groups])
    table = pd.DataFrame(dataset.selection.pick(groups, "groups"))
    if table.shape[1] > 2:
        raise ValueError(f"groups must have one column or two, not {table.shape[1]}.")
    codes = np.array([pd.factorize(column)[0] for _, column in table.items()])
    if (gaps := codes.min(axis=0) < 0).any():
        raise ValueError(f"groups is missing on {some_rows(gaps, dataset.selection.labels)}. Fill or drop those rows.")
    return codes


class StandardErrors(NamedTuple):
    """The covariance of a fit, and how to use it."""

    cov_type: str
    root: Array
    use_t: bool
    description: str
    #: The degrees of freedom of t and F tests, if they are not the residual ones.
    df: float | None = None
    sandwich: Sandwich | None = None
    #: Whether the user asked for this type. A balanced or weighted fit gets a sandwich unasked.
    requested: bool = False
    #: The number of clusters of each kind.
    clusters: tuple[int, ...] = ()


class Covariance:
    """A request for a covariance, checked before any time is spent on the fit."""

    def __init__(
        self, cov_type: str, cov_kwds: CovarianceOptions | None, problem: Problem, dataset: Dataset, is_balanced: bool
    ) -> None:
        self.name, self.sandwich = _read(cov_type, cov_kwds, dataset)
        self.requested = self.sandwich is not None
        self.is_sampled = "sampling_weights" in dataset.sides
        if problem.shifted and self.requested:
            raise ValueError(
                f"cov_type={self.name!r} is not computed with random effects, which model the correlation within "
                "groups themselves. Leave it out; or drop the random effects, and use cov_type='cluster'."
            )
        if self.requested and max(problem.rows.count, problem.rows.nobs) <= problem.moves.shape[1]:
            raise ValueError(
                f"cov_type={self.name!r} takes its errors from the residuals, but a model with a parameter for each "
                "row has none. Use the default errors, or fewer terms."
            )
        if self.sandwich is None and not problem.shifted and (is_balanced or self.is_sampled):
            self.name, self.sandwich = "HC0", Sandwich(corrected=False)
        self.problem = problem
        self.names = dataset.columns[0].names
        self.df: int | None = None
        self.clusters: tuple[int, ...] = ()
        self.also_robust_to = "and to serial correlation" if self.name == "HAC" else ""
        if isinstance(self.sandwich, Clustered):
            counts = self.clusters = tuple(self.sandwich.counts(problem.rows))
            if min(counts) < 2:
                raise ValueError("Cluster-robust errors need at least two clusters, but all rows are in one.")
            if (cov_kwds or {}).get("df_correction") is not False:
                self.df = min(counts) - 1
            self.also_robust_to = f"and to correlation within {' and '.join(f'{count:,}' for count in counts)} clusters"

    def _ratios(self, plain: Estimate, root: Array) -> pd.Series:
        """The robust error of each of the mean's coefficients, over the model's own."""
        mean, to_raw = self.problem.slices[0], self.problem.bases[0].to_raw
        robust, usual = (np.linalg.norm(to_raw @ x[mean], axis=1) for x in (root, plain.root))
        known = (usual > 0) & plain.estimable(plain.problem.identity[mean])
        return pd.Series(robust[known] / usual[known], np.array(self.names, dtype=object)[known])

    def _doubt(self, estimate: Estimate, balance: Balance | None, root: Array) -> str | None:
        """Why the sandwich's errors are too small, if the residuals are too few to show their spread."""
        ratios = self._ratios(estimate if balance is None else balance.first, root)
        if balance is not None:  # the likelihood's own intercept can have a vast error, from the tail
            level = np.abs(self.problem.to_raw @ self.problem.level_direction(0))
            intercepts = np.flatnonzero(level > 1e-8 * level.max())
            if intercepts.size == 1:
                ratios = ratios.drop(self.names[intercepts[0]], errors="ignore")
        if len(self.names) < 3 or len(ratios) < 2:
            return None
        if lacking := list(ratios.index[ratios < _TOO_SMALL * ratios.median()]):
            return (
                f"The robust standard errors of {handful(lacking)} are far too small, as they are for a level with a "
                "row or two, whose residuals show no spread. Merge rare levels."
            )
        has_few_rows = self.problem.rows.nobs < _FEW_ROWS * len(self.names)
        if balance is not None and balance.kind == "total" and has_few_rows and ratios.min() < _SHRUNK:
            return (
                f"With {self.problem.rows.nobs:,.0f} rows for {len(self.names)} coefficients, a sandwich's errors tend "
                f"to be too small: that of {ratios.idxmin()!r} is {ratios.min():.0%} of the model's own. For the "
                "slopes, report those of the fit without balance, whose slopes are the same."
            )
        return None

    def of(self, estimate: Estimate, balance: Balance | None, use_t: bool) -> StandardErrors:
        if self.sandwich is None:
            return StandardErrors(self.name, estimate.root, use_t, "Standard errors assume that the model is right.")
        if estimate.outer_product and type(self.sandwich) is Sandwich and not self.is_sampled:
            raise ValueError(
                f"cov_type={self.name!r} needs the likelihood's curvature, but the fitted density has a cusp or an "
                "edge. Use another family, or the default standard errors."
            )
        about = f"Standard errors are robust to a wrong law {self.also_robust_to}".strip()
        description = f"{about} ({self.name})."
        if balance is not None:
            root = stacked_root(estimate, balance, self.sandwich, self.problem)
        else:
            root = self.sandwich.root(estimate, self.problem.moves.shape[1])
            description += "" if self.is_sampled else " The LLR test is not: it assumes the model."
        if note := self._doubt(estimate, balance, root):
            description += f" {note}"
            if not self.requested:
                warn(note, ValueWarning)
        if self.clusters and min(self.clusters) < _FEW_CLUSTERS:
            note = (
                f"With only {min(self.clusters)} clusters, robust standard errors are noisy and tend to be too small. "
                "Use t tests (use_t=True) or score_test, or make the clusters a term of the model instead."
            )
            warn(note, ValueWarning)
            description += f" {note}"
        return StandardErrors(
            self.name, root, use_t, description, self.df, self.sandwich, self.requested, self.clusters
        )


def _read(cov_type: str, cov_kwds: CovarianceOptions | None, dataset: Dataset) -> tuple[str, Sandwich | None]:
    """The type's own name, and its sandwich if it has one."""
    name = {key.lower(): key for key in _OPTIONS}.get(str(cov_type).lower())
    if name is None:
        raise ValueError(f"cov_type must be one of {list(_OPTIONS)}, not {cov_type!r}. No other type is computed.")
    known, options = _OPTIONS[name], cov_kwds or {}
    if options and not known:
        raise ValueError(f"cov_type={name!r} takes no cov_kwds, but got {list(options)}.")
    check_keywords(f"cov_type={name!r}", options, known)
    if known and options.get(known[0]) is None:
        raise ValueError(f"cov_type={name!r} needs cov_kwds={{{known[0]!r}: ...}}.")
    if name == "cluster":
        return name, Clustered(options.get("use_correction", True), _codes(options["groups"], dataset))
    if name == "HAC":
        kernel = options.get("weights_func", options.get("kernel", "bartlett"))
        if not callable(kernel) and kernel not in kernel_dict:
            raise ValueError(f"kernel must be one of {list(kernel_dict)} or a function, not {kernel!r}.")
        lags = whole_number(options["maxlags"], "maxlags", 0)
        return name, Serial(options.get("use_correction", False), np.asarray(kernel_dict.get(kernel, kernel)(lags)))
    return name, None if name == "nonrobust" else Sandwich(name == "HC1")
