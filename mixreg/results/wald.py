"""The Wald tests that a fit offers."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats import contrast
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from ..inputs.predictors import Columns
from ..inputs.types import Hypothesis
from ..special.types import Array
from .fitted import Fit, FromFit


def _parts(fit: Fit, hypothesis: Hypothesis, cov_p: ArrayLike | None) -> tuple[Array, Array, Array]:
    """The contrasts' estimates, their null values and their covariance."""
    matrix, values = fit.constraints(hypothesis)
    root = fit.contrast_root(matrix)
    effect = np.where(fit.estimate.estimable(matrix), matrix @ fit.estimate.coefficients, np.nan)
    return effect, values, root @ root.T if cov_p is None else matrix @ np.asarray(cov_p) @ matrix.T


def _on_columns_in_use(contrasts: Array, every_name: list[str], columns: Columns, size: int) -> Array:
    """Contrasts of all of a formula's columns, as contrasts of the `size` coefficients that were fitted."""
    kept = contrasts[:, [every_name.index(name) for name in columns.names]]
    for name, weights in columns.aliases.items():
        if not np.allclose(contrasts[:, every_name.index(name)], kept @ weights, atol=1e-8):
            raise ValueError(
                f"The data cannot tell all of these levels apart, because the column {name!r} is aliased. Compare the "
                "levels that they can with t_test."
            )
    return np.pad(kept, ((0, 0), (0, size - kept.shape[1])))


class WaldTests(FromFit):
    """Tests from the covariance of the estimates."""

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Wald tests of linear constraints, one at a time; NaN for one that involves a value at a limit."""
        effect, values, cov = _parts(self._fit, r_matrix, cov_p)
        sd = np.sqrt(np.diag(cov))
        ratio = (effect - values) / np.where(sd > 0, sd, np.nan)
        if self._fit.errors.use_t if use_t is None else use_t:
            return ContrastResults(effect=effect, t=ratio, sd=sd, df_denom=self._fit.df_inference)
        return ContrastResults(
            effect=effect, statistic=ratio, sd=sd, df_denom=self._fit.df_inference, distribution="norm"
        )

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """The joint Wald test of linear constraints."""
        effect, values, cov = _parts(self._fit, r_matrix, cov_p)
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
        statistic = float((effect - values) @ np.asarray(invcov) @ (effect - values))
        value, df = statistic if scalar else np.array([[statistic]]), df_constraints or df
        if self._fit.errors.use_t if use_f is None else use_f:
            return ContrastResults(F=value / df, df_denom=self._fit.df_inference, df_num=df)
        return ContrastResults(chi2=value, df_denom=df, statistic=value, distribution="chi2", distargs=(df,))

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Hypothesis]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """`wald_test` of each term, submodels' terms included; NaN for a term that lies at a limit."""
        terms = self._fit.terms()
        tests = {term: matrix for term, matrix in terms.items() if len(matrix) > 1 or not skip_single}
        for part in combine_terms or []:
            if not (matching := [matrix for term, matrix in terms.items() if part in term]):
                raise ValueError(f"combine_terms has {part!r}, which is in none of the terms {list(terms)}.")
            tests[part if part not in tests else f"{part} (all terms)"] = np.vstack(matching)
        rows = {}
        for term, constraints in (*tests.items(), *(extra_constraints or [])):
            matrix = self._fit.constraints(constraints).matrix
            rows[term] = np.nan, np.nan, len(matrix)
            if np.abs(self._fit.contrast_root(matrix)).sum() > 0:
                test = self.wald_test(constraints)
                rows[term] = (
                    float(test.statistic),
                    float(test.pvalue),
                    int(test.df_num if self._fit.errors.use_t else test.df_denom),
                )
        table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "pvalue", "df_constraint"])
        table = table.assign(df_denom=self._fit.df_inference) if self._fit.errors.use_t else table
        return WaldTestResults(None, "F" if self._fit.errors.use_t else "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """`t_test` of every pair of levels of a factor in the mean's formula, as in statsmodels."""
        fit, columns = self._fit, self._fit.dataset.columns[0]
        if columns.recipe is None or columns.recipe.spec is None:
            raise ValueError("t_test_pairwise needs a factor in a formula. Use t_test with your own contrasts.")
        every_name = list(columns.recipe.spec.column_names)

        def in_use(contrasts: Array) -> Array:
            return _on_columns_in_use(contrasts, every_name, columns, fit.problem.size)

        # statsmodels takes the coefficients to be the formula's columns, though some may have been dropped.
        whole = SimpleNamespace(model=fit.model, params=every_name, t_test=lambda rows: self.t_test(in_use(rows)))
        found = contrast.t_test_pairwise(whole, term_name, method=method, alpha=alpha, factor_labels=factor_labels)
        found.contrasts = in_use(found.contrasts)
        return found
