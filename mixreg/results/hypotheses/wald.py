"""The Wald tests that a fit offers."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats import contrast
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
from statsmodels.tools.sm_exceptions import ValueWarning

from ...exceptions import handful, warn
from ...fitting.problems.problem import Constraints
from ...inference.covariance import square_root
from ...inference.joint import NO_SPREAD, check_level, chi2_statistic, independent_constraints
from ...inference.likelihood_ratio import restrict
from ...inference.reference import wald_ratio
from ...inference.satterthwaite import MANY
from ...inputs.designs.predictors import Columns
from ...inputs.frames.types import Hypothesis
from ...special.types import Array
from ..fitted import Fit, FromFit
from ..tables.smooths import smooth_table
from .terms import TermTest, term_tests, warn_of_interactions

#: A statistic, its p-value, and the degrees of freedom of its numerator and of any denominator.
_Row: TypeAlias = tuple[float, float, int, float | None]


def _usual_errors(fit: Fit, contrasts: Array) -> Array:
    """The standard errors that the model itself gives, against which to judge robust ones."""
    loadings, mean = contrasts @ fit.problem.to_raw, fit.problem.slices[0]
    if fit.balance is None:
        return np.linalg.norm(loadings @ fit.estimate.root, axis=1)
    # A balanced estimate has only robust errors, so these come from its stages.
    stages = loadings[:, mean] @ fit.balance.first.root[mean], loadings @ fit.balance.shapes_root
    return np.linalg.norm(np.hstack(stages), axis=1)


def _statistic(fit: Fit, constraints: Constraints, what: str, cov_p: ArrayLike | None = None) -> tuple[float, int]:
    """Wald's chi-square of constraints that do not contradict each other, and how many are independent."""
    if fit.problem.is_held(constraints.matrix).all():
        return 0.0, 0
    matrix, values = independent_constraints(fit.problem, constraints)
    if cov_p is None:
        root = matrix @ fit.problem.to_raw @ fit.errors.root
        usual = _usual_errors(fit, matrix)
    else:
        root = square_root(matrix @ np.asarray(cov_p) @ matrix.T)
        usual = np.linalg.norm(root, axis=1)
    usual = np.where(usual > 0, usual, 1.0)
    gaps = matrix @ fit.estimate.coefficients - values
    clusters = fit.errors.clusters if cov_p is None else ()
    return chi2_statistic(gaps / usual, root / usual[:, None], clusters, what), len(matrix)


def _result(value: float | Array, df: int, df_denom: float | None) -> ContrastResults:
    if df_denom is not None:
        return ContrastResults(F=value / max(df, 1), df_denom=df_denom, df_num=df)
    return ContrastResults(chi2=value, df_denom=df, statistic=value, distribution="chi2", distargs=(df,))


def _check_level(fit: Fit, count: int, what: str, df_denom: float | None) -> None:
    check_level(count, fit.errors.clusters, what, df_denom, is_conservative=fit.errors.is_conservative)


def _warn_if_unsettled(fit: Fit, contrasts: Array, what: str) -> None:
    """A NaN for a shape at a limit is plain to see. One for a term of which a single level has run off is not."""
    estimate, identity = fit.estimate, fit.problem.identity
    if not estimate.converged or not estimate.involves(contrasts, estimate.unsettled).any():
        return
    is_loose = estimate.involves(identity, estimate.unsettled) & contrasts.any(axis=0)
    cure = "Merge that level with another" + (", or use a likelihood-ratio test." if fit.balance is None else ".")
    warn(
        f"{what} is NaN, since the data do not settle {handful(np.array(fit.model.exog_names)[is_loose].tolist())}, as "
        f"when all the responses of a level are 0. {cure}",
        ValueWarning,
    )


def _denominator(fit: Fit, contrasts: Array) -> float | None:
    return fit.joint_df(contrasts) if fit.errors.use_t else None


def _beyond(fit: Fit, contrasts: Array, given: Array) -> Array:
    """Contrasts less their regression on some `given` ones, which is what a Type II test looks at."""
    root, of_given = (x @ fit.problem.to_raw @ fit.errors.root for x in (contrasts, given))
    return contrasts - root @ np.linalg.pinv(of_given) @ given


def _term_row(fit: Fit, term: str, null: Constraints, given: Array) -> _Row:
    """The test of what `null` adds to the contrasts `given` being 0."""
    untested = (np.nan, np.nan, len(null.matrix) - len(given), fit.df_inference)
    what = f"The Wald test of {term!r}"
    _warn_if_unsettled(fit, null.matrix, what)
    if not fit.estimate.estimable(null.matrix).all() or fit.problem.is_held(null.matrix).all():
        return untested
    try:
        restrict(fit.problem, null)
    except ValueError as error:
        warn(f"{what} is NaN. {error}", ValueWarning)
        return untested
    whole, count = _statistic(fit, null, what)
    if np.isnan(whole):
        return untested
    part, spent = _statistic(fit, Constraints(given, np.zeros(len(given))), what)
    if count == spent:
        return np.nan, np.nan, 0, fit.df_inference
    _check_level(fit, count, what, fit.reference.df)
    df_denom = _denominator(fit, _beyond(fit, null.matrix, given))
    test = _result(max(whole - part, 0.0), count - spent, df_denom)
    return float(test.statistic), float(test.pvalue), count - spent, df_denom


def _smooth_row(fit: Fit, label: str, statistic: float, df: int) -> _Row:
    """A smooth's chi-square, referred to the same law as the other terms."""
    if np.isnan(statistic):
        return np.nan, np.nan, df, fit.df_inference
    _check_level(fit, df, f"The Wald test of {label!r}", fit.reference.df)
    df_denom = _denominator(fit, fit.terms()[label])
    test = _result(statistic, df, df_denom)
    return float(test.statistic), float(test.pvalue), df, df_denom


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
        """Wald tests of linear constraints, one at a time; NaN for one that involves a value at a limit.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The constraints: in the names of `params`, as in ``"x1 = x2, age = 0"``; a matrix R, for R·params = 0; or
            a pair (R, q), for R·params = q.
        cov_p : array_like, optional
            A covariance of `params` to use in place of the fit's.
        use_t : bool, optional
            Refer to Student's t, and not the normal. By default, as the fit does.

        Returns
        -------
        ContrastResults
            statsmodels' table of `effect`, `sd`, `statistic` and `pvalue`.
        """
        fit = self._fit
        matrix, values = fit.constraints(r_matrix)
        fit.assume_converged("A Wald test")
        _warn_if_unsettled(fit, matrix, "A Wald test")
        effect = np.where(fit.estimate.estimable(matrix), matrix @ fit.estimate.coefficients, np.nan)
        if cov_p is not None:
            sd = np.sqrt(np.diag(matrix @ np.asarray(cov_p) @ matrix.T))
        else:
            sd = np.linalg.norm(fit.contrast_root(matrix), axis=1)
            if (flat := (sd < NO_SPREAD * _usual_errors(fit, matrix)) & ~fit.problem.is_held(matrix)).any():
                warn(
                    f"The robust covariance has rank 0 for {np.count_nonzero(flat)} of these constraints, as for "
                    "levels that have one row or one cluster each, so their tests are NaN. Use another cov_type.",
                    ValueWarning,
                )
                sd[flat] = np.nan
        ratio = wald_ratio(effect - values, sd)
        if fit.errors.use_t if use_t is None else use_t:
            return ContrastResults(effect=effect, t=ratio, sd=sd, df_denom=np.squeeze(fit.df_of(matrix))[()])
        return ContrastResults(effect=effect, statistic=ratio, sd=sd, df_denom=fit.df_inference, distribution="norm")

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """The joint Wald test of linear constraints.

        Repeated constraints count once, and contradictory ones are an error. If the covariance lacks the rank for them,
        as with more constraints than clusters, the statistic is NaN and a warning gives the rank.

        Parameters
        ----------
        r_matrix, cov_p
            As in `t_test`.
        invcov : array_like, optional
            The inverse of the constraints' covariance, to use in place of the fit's.
        use_f : bool, optional
            Give an F test, and not chi-square. By default, the fit's `use_t`.
        df_constraints : int, optional
            The degrees of freedom. By default, the number of independent constraints.
        scalar : bool
            False gives the statistic as a 1 × 1 array.

        Returns
        -------
        ContrastResults
            statsmodels' result, with `statistic` and `pvalue`.
        """
        fit, constraints = self._fit, self._fit.constraints(r_matrix)
        use_f = fit.errors.use_t if use_f is None else use_f
        if not fit.estimate.estimable(constraints.matrix).all():
            cure = "Use lr_test." if fit.balance is None else "Test it in a fit without balance, by likelihood ratio."
            raise ValueError(
                f"The constraints involve a parameter that lies at a limit, with no standard error. {cure}"
            )
        fit.problem.constrained(constraints.matrix @ fit.problem.to_raw, constraints.values)  # refuses contradictions
        fit.assume_converged("A Wald test")
        if invcov is None:
            value, df = _statistic(fit, constraints, "The Wald test", cov_p)
            if cov_p is None and not np.isnan(value):
                _check_level(fit, df, "The Wald test", fit.df_inference if use_f else None)
        else:
            gaps = constraints.matrix @ fit.estimate.coefficients - constraints.values
            value, df = float(gaps @ np.asarray(invcov) @ gaps), gaps.size
        df_denom = fit.joint_df(constraints.matrix) if use_f else None
        return _result(value if scalar else np.array([[value]]), df_constraints or df, df_denom)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Hypothesis]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
        *,
        type: Literal[2] | None = None,
    ) -> WaldTestResults:
        """`wald_test` of each term, submodels' terms included; NaN for a term that lies at a limit.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        extra_constraints : list of tuple, optional
            Further rows, each as a name and constraints such as `t_test` takes.
        combine_terms : list of str, optional
            For each string, a further row that tests together all the terms whose names contain it.
        scalar : bool
            Accepted as in statsmodels. The table holds plain numbers either way.
        type : {None, 2}
            As in `lr_test_terms`. The Type II statistic is that of the term together with those that contain it, less
            that of the latter alone. It has no row for an intercept.

        Returns
        -------
        WaldTestResults
            statsmodels' result, whose `table` has a row for each term.
        """
        fit, terms = self._fit, self._fit.terms()
        tests = {term: x for term, x in term_tests(fit, type).items() if len(terms[term]) > 1 or not skip_single}
        fit.assume_converged("A Wald test")
        if type is None:
            warn_of_interactions(fit, tests)
        for part in combine_terms or []:
            if not (matching := [matrix for term, matrix in terms.items() if part in term]):
                raise ValueError(f"combine_terms has {part!r}, which is in none of the terms {list(terms)}.")
            joined = np.vstack(matching)
            tests[part if part not in tests else f"{part} (all terms)"] = TermTest(joined[:0], joined)
        rows, smooths = {}, smooth_table(fit)
        for term, (given, null) in tests.items():
            if term in smooths.index:  # a penalised curve has its own test
                rows[term] = _smooth_row(fit, term, smooths["statistic"][term], int(smooths["df"][term]))
            else:
                rows[term] = _term_row(fit, term, Constraints(null, np.zeros(len(null))), given)
        for term, hypothesis in extra_constraints or []:
            extra = fit.constraints(hypothesis)
            rows[term] = _term_row(fit, term, extra, extra.matrix[:0])
        table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "pvalue", "df_constraint", "df_denom"])
        table = table.replace({"df_denom": {MANY: np.inf}}) if fit.errors.use_t else table.drop(columns="df_denom")
        return WaldTestResults(None, "F" if fit.errors.use_t else "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """`t_test` of every pair of levels of a factor in the mean's formula, as in statsmodels.

        Beside an interaction these are the differences at the other factor's reference level, and it warns.
        """
        fit, columns = self._fit, self._fit.dataset.columns[0]
        if columns.recipe is None or columns.recipe.spec is None:
            raise ValueError("t_test_pairwise needs a factor in a formula. Use t_test with your own contrasts.")
        every_name = list(columns.recipe.spec.column_names)
        of_smooths = [name for smooth in columns.smooths for name in smooth.names]

        def in_use(contrasts: Array) -> Array:
            padded = np.pad(contrasts, ((0, 0), (0, len(of_smooths))))
            return _on_columns_in_use(padded, every_name + of_smooths, columns, fit.problem.size)

        # statsmodels takes the coefficients to be the formula's columns, though some may have been dropped.
        whole = SimpleNamespace(model=fit.model, params=every_name, t_test=lambda rows: self.t_test(in_use(rows)))
        found = contrast.t_test_pairwise(whole, term_name, method=method, alpha=alpha, factor_labels=factor_labels)
        found.contrasts = in_use(found.contrasts)
        cure = "For differences averaged over another factor's levels, write it as C(b, Sum); for a number, center(x)."
        warn_of_interactions(fit, [term_name], cure)
        return found
