"""The tests that a fit offers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from ..fitting.estimate import Estimate, conclude
from ..fitting.problem import Constraints, Problem
from ..inference import likelihood_ratio
from ..inference.bootstrap import calibrated
from ..inference.likelihood_ratio import HypothesisTest
from ..special.types import Array
from . import compat

if TYPE_CHECKING:
    from .base import MixregModel


class Hypotheses:
    """The testing half of the results class."""

    model: MixregModel
    use_t: bool
    df_resid: float
    _problem: Problem
    _estimate: Estimate
    _contrast_root: Callable[[Array], Array]

    def _constraints(self, constraints: Any) -> Constraints:
        return Constraints(*compat.parse_constraints(constraints, self.model.exog_names))

    def _describe(self, constraints: Constraints) -> str:
        def equation(row: Array, value: float) -> str:
            terms = [f"{weight:+g}*{self.model.exog_names[i]}" for i, weight in enumerate(row) if weight]
            text = " ".join(terms).replace("+1*", "+").replace("-1*", "-").replace(" +", " + ").replace(" -", " - ")
            return f"{text.removeprefix('+')} = {value + 0.0:g}"

        return ", ".join(map(equation, *constraints))

    def _terms(self) -> dict[str, Array]:
        """For each term of every predictor, the contrasts that pick its coefficients."""
        problem, identity = self._problem, np.eye(self._problem.size)
        terms: dict[str, Array] = {}
        for j, columns in enumerate(self.model._dataset.columns):
            prefix = f"{problem.family.parameters[j].name}_" if j else ""
            terms |= {prefix + term: identity[problem.slices[j]][places] for term, places in columns.terms.items()}
        return terms

    def lr_test(self, constraints: Any) -> HypothesisTest:
        """The likelihood-ratio test of linear constraints, by refitting under them.

        Parameters
        ----------
        constraints : str, array or tuple
            As `t_test` takes them, such as ``"age = 0"`` or ``"x1 = x2, phi_z = 0"``.

        Returns
        -------
        An object with `statistic`, `df` and `pvalue`.
        """
        parsed = self._constraints(constraints)
        restricted, df = likelihood_ratio.restrict(self._problem, parsed)
        null = likelihood_ratio.supremum(likelihood_ratio.refit(restricted, self._estimate))
        return likelihood_ratio.chi2_test(
            likelihood_ratio.statistic(self._estimate.llf, null), df, self._describe(parsed)
        )

    def lr_test_terms(self) -> pd.DataFrame:
        """`lr_test` of dropping each term but the intercepts, submodels' terms included."""
        problem = self._problem
        levels = [problem.to_raw @ problem.level_direction(j) for j in range(len(problem.bases))]
        intercepts = [np.argmax(np.abs(level)) for level in levels if np.count_nonzero(np.abs(level) > 1e-9) == 1]
        rows = {}
        for term, contrasts in self._terms().items():
            if len(contrasts) > 1 or np.argmax(contrasts[0]) not in intercepts:
                test = self.lr_test(contrasts)
                rows[term] = test.statistic, test.df, test.pvalue
        return pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "pvalue"])

    def lr_test_mixing(
        self, bootstrap: int | None = None, *, rng: Any = None, workers: int = 1, progress: bool | None = None
    ) -> HypothesisTest:
        """The likelihood-ratio test of no mixing: is the kernel's plain regression enough?

        The null lies on the boundary, so the p-value comes from ½χ²(0) + ½χ²(1). That law fails where other
        parameters vanish with the mixing: the drift beside a location, `p`, or the slopes of `lam`. Then
        the p-value comes from a parametric bootstrap, of 199 replicates unless `bootstrap` says otherwise.
        The keywords are those of `lr_test`.
        """
        problem = self._problem
        limit = next((one for one in problem.faces if one.key == "no mixing"), None)
        if limit is None:
            raise ValueError(
                f"This {type(self.model).__name__} does not contain a model without mixing to test against. Compare "
                "it with other families by AIC."
            )
        unmixed = problem.faces[limit]
        null = (
            self._estimate
            if limit in self._estimate.problem.family.reached
            else conclude(likelihood_ratio.refit(unmixed))
        )
        value = likelihood_ratio.statistic(self._estimate.llf, null.llf)
        test = likelihood_ratio.boundary_test(value, f"no mixing ({unmixed.family.title} regression)")
        df = problem.free.shape[1] - unmixed.free.shape[1]
        if bootstrap is None and df == 1:
            return test
        if value == 0:  # no replicate could be smaller
            return replace(test, df=df, reference="the fit is the null model")
        count = 199 if bootstrap is None else bootstrap
        return calibrated(
            replace(test, df=df), problem, unmixed, null, count, rng=rng, workers=workers, progress=progress
        )

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """The likelihood-ratio test against a fit of a smaller model to the same rows.

        Returns
        -------
        statistic, pvalue, df
        """
        other = compat.unwrapped(restricted)
        if not isinstance(other, Hypotheses):
            raise TypeError(f"restricted must be the result of a mixreg model, not {type(other).__name__}.")
        if not self.model._dataset.has_rows_of(other.model._dataset):
            raise ValueError(
                "The two fits use different rows, responses or weights, so their likelihoods cannot be compared. "
                "Drop incomplete rows once, and fit both models to what remains."
            )
        df = self._problem.free.shape[1] - other._problem.free.shape[1]
        if df <= 0:
            raise ValueError("restricted must have fewer parameters: call compare_lr_test on the larger fit.")
        if not likelihood_ratio.contains(self._problem, other._problem):
            raise ValueError(
                "The restricted model is not nested in this one: it differs in family, link or offset, or has a term "
                "that this one lacks. Compare them by AIC."
            )
        value = likelihood_ratio.statistic(self._estimate.llf, other._estimate.llf)
        return value, likelihood_ratio.chi2_test(value, df, "").pvalue, df

    def _wald_parts(self, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array]:
        """The contrasts' estimates, their null values and their covariance."""
        matrix, values = self._constraints(r_matrix)
        root = self._contrast_root(matrix)
        effect = np.where(self._estimate.estimable(matrix), matrix @ self._estimate.coefficients, np.nan)
        return effect, values, root @ root.T if cov_p is None else matrix @ np.asarray(cov_p) @ matrix.T

    @property
    def _df_inference(self) -> float:
        return getattr(self, "df_resid_inference", self.df_resid)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> ContrastResults:
        """Wald tests of linear constraints, one at a time; NaN for one that involves a value at a limit."""
        effect, values, cov = self._wald_parts(r_matrix, cov_p)
        sd = np.sqrt(np.diag(cov))
        ratio = (effect - values) / np.where(sd > 0, sd, np.nan)
        if self.use_t if use_t is None else use_t:
            return ContrastResults(effect=effect, t=ratio, sd=sd, df_denom=self._df_inference)
        return ContrastResults(effect=effect, statistic=ratio, sd=sd, df_denom=self._df_inference, distribution="norm")

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """The joint Wald test of linear constraints."""
        effect, values, cov = self._wald_parts(r_matrix, cov_p)
        if np.isnan(effect).any():
            raise ValueError(
                "The constraints involve a parameter that lies at a limit, with no standard error. Use lr_test."
            )
        df = len(effect)
        if invcov is None:
            # On the correlation scale, so that the rank does not depend on the covariates' units.
            sd = np.sqrt(np.diag(cov))
            scale = np.outer(*[1 / np.where(sd > 0, sd, np.inf)] * 2)
            invcov = np.linalg.pinv(cov * scale, hermitian=True) * scale
            df = int(np.linalg.matrix_rank(cov * scale, hermitian=True))
        value: Any = float((effect - values) @ invcov @ (effect - values))
        value, df = value if scalar else np.array([[value]]), df_constraints or df
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=value / df, df_denom=self._df_inference, df_num=df)
        return ContrastResults(chi2=value, df_denom=df, statistic=value, distribution="chi2", distargs=(df,))
