"""A fit's standard errors: the model's own or a sandwich, with any doubt about them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..exceptions import handful, warn
from ..fitting.balance.stages import Balance
from ..fitting.estimates.estimate import Estimate
from ..fitting.problems.problem import Problem
from ..special.types import Array
from .covariance import Clustered, Leveraged, Sandwich
from .group_terms import check_clusters
from .grouped_covariance import grouped_root
from .leverage import Leverage
from .satterthwaite import covariance_slopes
from .stacked import stacked_root

_TOO_SMALL = 0.1  # a robust error over the model's own, as a share of the median such ratio
_FEW_CLUSTERS = 15  # below this, a z test at the 5% level rejects over 7% even if the clusters are all alike
_FEW_ROWS = 10  # for each of the mean's coefficients
_SHRUNK = 0.7  # of the model's own error
_LEVERAGE_POWERS = {"HC2": 1, "HC3": 2}
_ROWS_TO_LOOK = 40  # for each of the mean's coefficients, below which leverage may matter
_UNDERSTATED = 1.15  # HC3's errors over the fit's, in the median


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
    #: Whether the errors allow for the clusters' leverage and noise.
    is_conservative: bool = False
    #: For REML, what Satterthwaite's degrees of freedom need: see `satterthwaite.py`.
    covariance_slopes: Array | None = None
    #: So many of the last columns of `root` allow for having chosen the smoothness, which adds this much freedom.
    smoothness_columns: int = 0
    smoothness_df: float = 0.0

    @property
    def conditional_root(self) -> Array:
        """That which takes the smoothness as known."""
        return self.root[:, : self.root.shape[1] - self.smoothness_columns]


class CovarianceRequest(NamedTuple):
    """What the user's `cov_type` and `cov_kwds` ask for."""

    cov_type: str
    sandwich: Sandwich | None
    is_asked: bool
    #: Whether t tests count the clusters.
    df_correction: bool
    #: Those of the mean's coefficients.
    names: list[str]
    is_conservative: bool = False


class Covariance:
    """A request for a covariance, checked before any time is spent on the fit."""

    def __init__(self, request: CovarianceRequest, problem: Problem, is_balanced: bool) -> None:
        self.name, self.sandwich = request.cov_type, request.sandwich
        self.requested = request.is_asked
        self.is_sampled = problem.rows.sample.sampling is not None
        if problem.shifted and isinstance(self.sandwich, Clustered):
            check_clusters(problem, self.sandwich.groups)
        elif problem.shifted and self.requested:
            raise ValueError(
                f"cov_type={self.name!r} needs a score for each row, but random effects tie the rows of a group "
                "together. Use cov_type='cluster', whose units are the outermost groups."
            )
        if self.requested and max(problem.rows.count, problem.rows.nobs) <= problem.moves.shape[1]:
            raise ValueError(
                f"cov_type={self.name!r} takes its errors from the residuals, but a model with a parameter for each "
                "row has none. Use the default errors, or fewer terms."
            )
        if self.sandwich is None and not problem.shifted and (is_balanced or self.is_sampled):
            self.name, self.sandwich = "HC0", Sandwich(corrected=False)
        self.problem = problem
        self.names, self.is_conservative = request.names, request.is_conservative
        self.df: int | None = None
        self.clusters: tuple[int, ...] = ()
        self.also_robust_to = "and to serial correlation" if self.name == "HAC" else ""
        if isinstance(self.sandwich, Clustered):
            counts = self.clusters = tuple(self.sandwich.counts(problem.rows))
            if min(counts) < 2:
                raise ValueError("Cluster-robust errors need at least two clusters, but all rows are in one.")
            if request.df_correction:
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
        intercept = self.problem.intercept(0)
        if balance is not None and intercept is not None:  # the likelihood's own can have a vast error, from the tail
            ratios = ratios.drop(self.names[intercept], errors="ignore")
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
        if self.name not in ("HC0", "HC1") or self.problem.rows.nobs > _ROWS_TO_LOOK * len(self.names):
            return None
        corrected = self._root(estimate, balance, "HC3")
        factor = (self._ratios(estimate if balance is None else balance.first, corrected) / ratios).median()
        if factor > _UNDERSTATED:
            return (
                f"With {self.problem.rows.nobs:,.0f} rows for {len(self.names)} coefficients, the fit follows its rows "
                "so closely that their residuals make a sandwich's errors too small, and its intervals too short. "
                f"Refit with cov_type='HC3', which allows for that and makes them about {factor - 1:.0%} larger."
            )
        return None

    def _root(self, estimate: Estimate, balance: Balance | None, cov_type: str) -> Array:
        sandwich = self.sandwich
        assert sandwich is not None
        if estimate.problem.shifted:
            assert isinstance(sandwich, Clustered)
            return grouped_root(estimate, balance, sandwich, self.is_conservative)
        if cov_type in _LEVERAGE_POWERS:
            sandwich = Leveraged(False, Leverage.of(estimate, balance), _LEVERAGE_POWERS[cov_type])
        elif isinstance(sandwich, Clustered) and self.is_conservative:
            sandwich = replace(sandwich, leverage=Leverage.of(estimate, balance))
        if balance is None:
            return sandwich.root(estimate, self.problem.moves.shape[1])
        return stacked_root(estimate, balance, sandwich, self.problem)

    def of(self, estimate: Estimate, balance: Balance | None, use_t: bool) -> StandardErrors:
        if self.sandwich is None and balance is not None and balance.kind == "glm":
            about = (
                "The mean's standard errors are robust to a wrong law within the groups, and assume the effects' own."
            )
            return StandardErrors("within groups", grouped_root(estimate, balance, None, False), use_t, about)
        if self.sandwich is None:
            slopes = covariance_slopes(estimate) if estimate.problem.is_restricted else None
            about = "Standard errors assume that the model is right."
            return StandardErrors(self.name, estimate.root, use_t, about, covariance_slopes=slopes)
        if estimate.outer_product and type(self.sandwich) is Sandwich and not self.is_sampled:
            raise ValueError(
                f"cov_type={self.name!r} needs the likelihood's curvature, but the fitted density has a cusp or an "
                "edge. Use another family, or the default standard errors."
            )
        about = f"Standard errors are robust to a wrong law {self.also_robust_to}".strip()
        description = f"{about} ({self.name}{', conservative' * self.is_conservative})."
        root = self._root(estimate, balance, self.name)
        if balance is None and not (self.is_sampled or self.problem.is_restricted):
            description += " The LLR test is not: it assumes the model."
        if note := self._doubt(estimate, balance, root):
            description += f" {note}"
            if not self.requested:
                warn(note, ValueWarning)
        if self.clusters and min(self.clusters) < _FEW_CLUSTERS:
            cures = [] if use_t else ["use t tests (use_t=True)"]
            has_no_score = self.problem.is_restricted or (balance is not None and balance.kind == "glm")
            cures += [] if has_no_score else ["use score_test"]
            other = (
                "keep the model's own errors."
                if self.problem.shifted
                else "make the clusters a term of the model instead."
            )
            cure = ", or ".join([*cures, other])
            note = (
                f"With only {min(self.clusters)} clusters, robust standard errors are noisy and tend to be too small. "
                f"{cure[0].upper()}{cure[1:]}"
            )
            warn(note, ValueWarning)
            description += f" {note}"
        return StandardErrors(
            self.name,
            root,
            use_t,
            description,
            self.df,
            self.sandwich,
            self.requested,
            self.clusters,
            self.is_conservative,
        )
