"""The tests that a fit offers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .. import compat
from ..fitting.estimate import conclude
from ..fitting.problem import Constraints
from ..inference import likelihood_ratio
from ..inference.bootstrap import calibrated
from ..inference.likelihood_ratio import HypothesisTest
from ..inference.score import score_statistic, widened
from ..inputs.columns import as_design
from ..special.types import Array
from .fitted import Fitted


class Hypotheses(Fitted):
    """Likelihood-ratio, score and Wald tests."""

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

    def lr_test(
        self,
        constraints: Any,
        bootstrap: int | None = None,
        *,
        rng: Any = None,
        workers: int = 1,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """The likelihood-ratio test of linear constraints, by refitting under them.

        Parameters
        ----------
        constraints : str, array or tuple
            As `t_test` takes them, such as ``"age = 0"`` or ``"x1 = x2, phi_z = 0"``.
        bootstrap : int, optional
            Take the p-value from this many data sets drawn from the fit under the null, not from chi-square.
        rng : int or Generator, optional
            Makes the bootstrap reproducible, with any number of workers.
        workers : int
            Processes to run it on; -1 for one a core.
        progress : bool, optional
            Show a counter. By default a long run shows one on a terminal or in a notebook.

        Returns
        -------
        An object with `statistic`, `df` and `pvalue`.
        """
        self._assume_model("A likelihood-ratio test")
        return self._lr_test(constraints, bootstrap, rng=rng, workers=workers, progress=progress)

    def _lr_test(self, constraints: Any, bootstrap: int | None, **run: Any) -> HypothesisTest:
        parsed = self._constraints(constraints)
        restricted, df = likelihood_ratio.restrict(self._problem, parsed)
        null = likelihood_ratio.refit(restricted, self._estimate)
        value = likelihood_ratio.statistic(self._estimate.llf, likelihood_ratio.supremum(null))
        test = likelihood_ratio.chi2_test(value, df, self._describe(parsed))
        return (
            test if bootstrap is None else calibrated(test, self._problem, restricted, conclude(null), bootstrap, **run)
        )

    def lr_test_terms(self, bootstrap: int | None = None, *, rng: Any = None, **run: Any) -> pd.DataFrame:
        """`lr_test` of dropping each term but the intercepts, submodels' terms included."""
        self._assume_model("A likelihood-ratio test")
        problem, rng = self._problem, np.random.default_rng(rng)
        levels = [problem.to_raw @ problem.level_direction(j) for j in range(len(problem.bases))]
        intercepts = [np.argmax(np.abs(level)) for level in levels if np.count_nonzero(np.abs(level) > 1e-9) == 1]
        rows = {}
        for term, contrasts in self._terms().items():
            held = problem.is_held(contrasts).all()
            if not held and (len(contrasts) > 1 or np.argmax(contrasts[0]) not in intercepts):
                test = self._lr_test(contrasts, bootstrap, rng=rng, **run)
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
        self._assume_model("A likelihood-ratio test")
        problem = self._problem
        limit = next((one for one in problem.limit_problems if one.key == "no mixing"), None)
        if limit is None:
            raise ValueError(
                f"This {type(self.model).__name__} does not contain a model without mixing to test against. Compare "
                "it with other families by AIC."
            )
        unmixed = problem.limit_problems[limit]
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

    def compare_lr_test(self, restricted: Any, bootstrap: int | None = None, **run: Any) -> tuple[float, float, int]:
        """The likelihood-ratio test against a fit of a smaller model to the same rows.

        The keywords are those of `lr_test`.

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
        test = likelihood_ratio.chi2_test(value, df, "")
        (other if self.cov_type == "nonrobust" else self)._assume_model("A likelihood-ratio test")
        if bootstrap is not None:
            test = calibrated(test, self._problem, other._problem, other._estimate, bootstrap, **run)
        return value, test.pvalue, df

    def score_test(self, constraints: Any = None, *, exog_extra: Any = None) -> HypothesisTest:
        """Rao's score test, which is robust if the fit's `cov_type` is.

        Parameters
        ----------
        constraints : str, array or tuple, optional
            As `lr_test` takes them. On the result of `fit_constrained`, leave it out to test that fit's own.
        exog_extra : array_like, optional
            In place of constraints: further columns for the mean, to test whether the fit should have had them.
        """
        if exog_extra is not None and constraints is not None:
            raise ValueError("Pass constraints or exog_extra, not both.")
        if exog_extra is not None:
            extra = as_design(self.model._dataset.selection.pick(exog_extra, "exog_extra"), "exog_extra")[0]
            full, null = widened(self._problem, self._estimate, extra)
            about = "no effect of the extra columns"
        elif constraints is not None:
            parsed, full = self._constraints(constraints), self._problem
            null = conclude(likelihood_ratio.refit(likelihood_ratio.restrict(full, parsed)[0], self._estimate))
            about = self._describe(parsed)
        elif self._problem.constraints is not None:
            full, null, about = replace(self._problem, constraints=None), self._estimate, "the fit's constraints"
        else:
            raise ValueError("score_test needs constraints, such as 'x = 0', or exog_extra.")
        value, df, kind = score_statistic(full, null, self._sandwich)
        return replace(likelihood_ratio.chi2_test(value, df, about, "Score test"), reference=f"chi-square, {kind}")

    def _wald_parts(self, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array]:
        """The contrasts' estimates, their null values and their covariance."""
        matrix, values = self._constraints(r_matrix)
        root = self._contrast_root(matrix)
        effect = np.where(self._estimate.estimable(matrix), matrix @ self._estimate.coefficients, np.nan)
        return effect, values, root @ root.T if cov_p is None else matrix @ np.asarray(cov_p) @ matrix.T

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

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Any]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """`wald_test` of each term, submodels' terms included; NaN for a term that lies at a limit."""
        terms = self._terms()
        tests = {term: matrix for term, matrix in terms.items() if len(matrix) > 1 or not skip_single}
        for part in combine_terms or []:
            if not (matching := [matrix for term, matrix in terms.items() if part in term]):
                raise ValueError(f"combine_terms has {part!r}, which is in none of the terms {list(terms)}.")
            tests[part if part not in tests else f"{part} (all terms)"] = np.vstack(matching)
        rows = {}
        for term, constraints in (*tests.items(), *(extra_constraints or [])):
            matrix = self._constraints(constraints).matrix
            rows[term] = np.nan, np.nan, len(matrix)
            if np.abs(self._contrast_root(matrix)).sum() > 0:
                test = self.wald_test(constraints)
                rows[term] = (
                    float(test.statistic),
                    float(test.pvalue),
                    int(test.df_num if self.use_t else test.df_denom),
                )
        table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "pvalue", "df_constraint"])
        table = table.assign(df_denom=self._df_inference) if self.use_t else table
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)
