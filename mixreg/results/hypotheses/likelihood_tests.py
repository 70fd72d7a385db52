"""The likelihood-ratio and score tests that a fit offers."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from ... import compat
from ...exceptions import check_keywords
from ...fitting.estimates.estimate import conclude
from ...fitting.problems.problem import Constraints, Problem
from ...inference import likelihood_ratio
from ...inference.bootstrap import calibrated
from ...inference.components import check_held_deviations
from ...inference.likelihood_ratio import HypothesisTest
from ...inference.nested import law_of, nested_test
from ...inference.replicates import Run
from ...inference.score import score_statistic, widened
from ...inference.smooths import dropped_smooth, one_sided
from ...inputs.designs.groupings import terms_of
from ...inputs.frames.columns import as_design
from ...inputs.frames.types import Hypothesis, Matrix
from ...special.types import Array, Seed
from ..fitted import Fit, FromFit, fit_of
from ..tables.smooths import curves_of, flatness_of
from .nested_fits import like_with_like, lone_addition, require_nested
from .terms import TermTest, term_tests, warn_of_interactions

_REPLICATES = 199  # by default, where a statistic has no known law
_NO_FREEDOM = 0.05  # degrees of freedom that count as none


def _in_words(constraints: Constraints, names: list[str]) -> str:
    def equation(row: Array, value: float) -> str:
        terms = [f"{weight:+g}*{names[i]}" for i, weight in enumerate(row) if weight]
        text = " ".join(terms).replace("+1*", "+").replace("-1*", "-").replace(" +", " + ").replace(" -", " - ")
        return f"{text.removeprefix('+')} = {value + 0.0:g}"

    return ", ".join(map(equation, *constraints))


def _for_lr_test(fit: Fit, contrasts: Array | None = None) -> Fit:
    fit = fit.at_maximum("A likelihood-ratio test", contrasts)
    fit.assume_model("A likelihood-ratio test")
    fit.assume_converged("A likelihood-ratio test")
    return fit


def _lr_test(fit: Fit, constraints: Constraints, bootstrap: int | None, **run: Unpack[Run]) -> HypothesisTest:
    restricted, df = likelihood_ratio.restrict(fit.problem, constraints)
    check_held_deviations(restricted)
    null = likelihood_ratio.refit(restricted, fit.estimate)
    value = likelihood_ratio.statistic(fit.estimate.llf, likelihood_ratio.supremum(null))
    test = law_of(fit.problem, restricted)(value, df, _in_words(constraints, fit.model.exog_names))
    if bootstrap is None:
        return test
    return calibrated(test, fit.problem, restricted, conclude(null), bootstrap, **run)


def _zeroed(problem: Problem, contrasts: Array) -> Problem:
    return problem.constrained(contrasts @ problem.to_raw, np.zeros(len(contrasts))) if len(contrasts) else problem


def _require_plain_statistic(involves_smooths: bool) -> None:
    if involves_smooths:
        raise ValueError("The bootstrap holds each penalty as it is, so it cannot test a smooth. Leave bootstrap out.")


def _fixed_term_tests(fit: Fit, kind: int | None) -> dict[str, TermTest]:
    """The test of dropping each term that is not an intercept, and that no constraint holds."""
    problem = fit.problem
    intercepts = [problem.intercept(j) for j in range(len(problem.bases))]
    tests, chosen = term_tests(fit, kind), {}
    for term, contrasts in fit.terms().items():
        is_intercept = len(contrasts) == 1 and np.argmax(contrasts[0]) in intercepts
        if term in tests and not is_intercept and not problem.is_held(contrasts).all():
            chosen[term] = tests[term]
    return chosen


def _effect_tests(fit: Fit) -> dict[str, TermTest]:
    """The test of dropping each random term that no constraint holds."""
    problem, tests = fit.problem, {}
    picks = np.eye(problem.size)[problem.effect_slice]
    for term, own in zip(terms_of(fit.dataset.groupings), problem.effects.term_parameters, strict=True):
        if not problem.tied[problem.effect_slice][own].any():
            tests[term.label] = TermTest(picks[:0], picks[own])
    return tests


def _term_test(fit: Fit, models: TermTest, bootstrap: int | None, **run: Unpack[Run]) -> tuple[float, float, float]:
    """The statistic, degrees of freedom and p-value between two models that lack some of the fit's terms."""
    larger, smaller = (_zeroed(fit.problem, contrasts) for contrasts in models)
    df: float = larger.free.shape[1] - smaller.free.shape[1]
    if df == 0:  # the other terms span this one
        return np.nan, 0, np.nan
    null, llf = likelihood_ratio.refit(smaller, fit.estimate), fit.estimate.llf
    if len(models.given):
        llf = likelihood_ratio.supremum(likelihood_ratio.refit(larger, null))
    is_dropped = np.count_nonzero(models.null, axis=0) > 0
    is_smooth = bool(fit.problem.penalised[is_dropped].any())
    if is_smooth:
        llfs = llf, likelihood_ratio.supremum(null)
        value, df = dropped_smooth(fit.estimate, fit.freedoms.reference, is_dropped, *llfs)
    else:
        value = likelihood_ratio.statistic(llf, likelihood_ratio.supremum(null))
    test = law_of(larger, smaller)(value, df, "")
    if bootstrap is not None:
        _require_plain_statistic(is_smooth)
        test = calibrated(test, larger, smaller, conclude(null), bootstrap, **run)
    elif (pvalue := _bounded_pvalue(fit, np.flatnonzero(is_dropped), value, df)) is not None:
        return value, df, pvalue
    return test.statistic, df, test.pvalue


def _bounded_pvalue(fit: Fit, dropped: Array, value: float, df: float) -> float | None:
    """That of dropping a smooth's bend alone or a monotone curve, for which chi-square would reject too seldom."""
    if fit.problem.penalised[dropped].all() and (flat := flatness_of(fit, dropped)) is not None:
        return flat[1]
    is_monotone = any(np.array_equal(indices, dropped) for indices, _ in fit.problem.monotone)
    return one_sided(value, max(df, 1)) if is_monotone else None


class LikelihoodTests(FromFit):
    """Tests that refit the model under the null hypothesis."""

    def lr_test(
        self,
        constraints: Hypothesis,
        bootstrap: int | None = None,
        *,
        rng: Seed = None,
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
        HypothesisTest
            It has `statistic`, `df` and `pvalue`.
        """
        parsed = self._fit.constraints(constraints)
        fit = _for_lr_test(self._fit, parsed.matrix)
        return _lr_test(fit, parsed, bootstrap, rng=rng, workers=workers, progress=progress)

    def lr_test_terms(
        self,
        bootstrap: int | None = None,
        *,
        type: Literal[2] | None = None,
        rng: Seed = None,
        workers: int = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """`lr_test` of dropping each term but the intercepts, submodels' terms and random effects included.

        A variance of 0 is on the boundary, so a random term's p-value comes from ½χ²(df - 1) + ½χ²(df). A
        monotone curve's is one-sided, and that of a smooth with no straight line is the one in `smooths`.

        Parameters
        ----------
        type : {None, 2}
            By default a term's own coefficients are tested. Beside ``a:b``, those of ``a`` are its effect at the
            reference level of ``b``, and a warning says so. 2 gives Type II tests, which no coding changes: each term
            is dropped from the model without the interactions that contain it.
        bootstrap, rng, workers, progress
            As in `lr_test`.

        Returns
        -------
        DataFrame
            A row for each term, with its `statistic`, `df` and `pvalue`.
        """
        fit = _for_lr_test(self._fit)
        run = Run(rng=np.random.default_rng(rng), workers=workers, progress=progress)
        tests = _fixed_term_tests(fit, type) | _effect_tests(fit)
        rows = {term: _term_test(fit, models, bootstrap, **run) for term, models in tests.items()}
        if type is None:
            warn_of_interactions(fit, rows)
        return pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "pvalue"])

    def lr_test_mixing(
        self, bootstrap: int | None = None, *, rng: Seed = None, workers: int = 1, progress: bool | None = None
    ) -> HypothesisTest:
        """The likelihood-ratio test of no mixing: is the kernel's plain regression enough?

        The null lies on the boundary, so the p-value comes from ½χ²(0) + ½χ²(1). That law fails where other
        parameters vanish with the mixing: the drift beside a location, `p`, or the slopes of `lam`. Then
        the p-value comes from a parametric bootstrap, of 199 replicates unless `bootstrap` says otherwise.
        The keywords are those of `lr_test`.
        """
        fit = _for_lr_test(self._fit)
        problem, name = fit.problem, type(self._fit.model).__name__
        if fit.model.settings.get("mixing") == "none":
            raise ValueError("This model has no mixing to test. Fit it with a mixing law, and test that fit.")
        if (unmixed := problem.unmixed) is None:
            raise ValueError(
                f"This {name} does not contain a model without mixing to test against. Compare "
                "it with other families by AIC."
            )
        if set(unmixed.family.reached) <= set(fit.estimate.problem.family.reached):
            null = fit.estimate
        else:
            null = conclude(likelihood_ratio.refit(unmixed))
        value = likelihood_ratio.statistic(fit.estimate.llf, null.llf)
        test = likelihood_ratio.boundary_test(value, 1, f"no mixing ({unmixed.family.title} regression)")
        df = problem.free.shape[1] - unmixed.free.shape[1]
        if bootstrap is None and df == 1:
            return test
        if value == 0:  # no replicate could be smaller
            return replace(test, df=df, reference="the fit is the null model")
        count = _REPLICATES if bootstrap is None else bootstrap
        return calibrated(
            replace(test, df=df), problem, unmixed, null, count, rng=rng, workers=workers, progress=progress
        )

    def compare_lr_test(
        self, restricted: FromFit, bootstrap: int | None = None, **run: Unpack[Run]
    ) -> tuple[float, float, float]:
        """The likelihood-ratio test against a fit of a smaller model to the same rows.

        If the smaller model lacks a point mass, as a plain count model lacks zero inflation, the null lies on the
        boundary, and the p-value comes from ½χ²(df - 1) + ½χ²(df). If that mass has covariates, their slopes mean
        nothing under the null, and no chi-square law holds. Then the p-value comes from a parametric bootstrap, of 199
        replicates unless `bootstrap` says otherwise. The keywords are those of `lr_test`.

        A model with ``mixing="none"`` lies on the boundary of its mixture in the same way. Its p-value is that of
        `lr_test_mixing`, which says when that too comes from a bootstrap.

        A count hurdle contains the plain or zero-inflated model only if it has a level for each distinct row of that
        model's covariates, as with one factor in both.

        A random effect that the smaller model lacks is on the boundary too, and takes the same law, which errs on the
        safe side if there are several. A smaller model that was fitted by quadrature is fitted again by Laplace's
        approximation if this one was. A smooth that only this model has counts by its degrees of freedom, and if it
        adds none, the p-value is NaN. If its bend is all that differs, as between ``s(x)`` and ``x``, the p-value is
        that of `smooths` for ``x + s(x)``.

        Returns
        -------
        tuple of float
            The statistic, its p-value, and its degrees of freedom.
        """
        check_keywords("compare_lr_test", run, list(Run.__annotations__))
        fit, other = self._fit, fit_of(restricted)
        if other is None:
            kind = type(compat.unwrapped(restricted)).__name__
            raise TypeError(f"restricted must be the result of a mixreg model, not {kind}.")
        fit = fit.at_maximum("A likelihood-ratio test")
        other = other.at_maximum("A likelihood-ratio test")
        require_nested(fit, other)
        (other if fit.estimate.converged else fit).assume_converged("A likelihood-ratio test")
        smaller, null, value, df = like_with_like(fit, other)
        maybe_robust = fit if fit.errors.requested else other  # one warning, whichever of the two is robust
        maybe_robust.assume_model("A likelihood-ratio test")
        if bootstrap is None and (pvalue := _bounded_pvalue(fit, lone_addition(fit, other), value, df)) is not None:
            return value, pvalue, max(df, 0.0)
        if df < _NO_FREEDOM:
            return value, np.nan, max(df, 0.0)
        # A fraction of a degree of freedom is the average of 0 and 1, and is no reason to call a small rise large.
        test, has_law = nested_test(fit.problem, smaller, value, max(df, 1))
        if bootstrap is None and not has_law:
            bootstrap = _REPLICATES
        if bootstrap is not None:
            _require_plain_statistic(curves_of(fit).keys() != curves_of(other).keys())
            test = calibrated(test, fit.problem, smaller, null, bootstrap, **run)
        return value, test.pvalue, df

    def score_test(self, constraints: Hypothesis | None = None, *, exog_extra: Matrix | None = None) -> HypothesisTest:
        """Rao's score test, which is robust if the fit's `cov_type` is.

        Parameters
        ----------
        constraints : str, array or tuple, optional
            As `lr_test` takes them. On the result of `fit_constrained`, leave it out to test that fit's own.
        exog_extra : array_like, optional
            In place of constraints: further columns for the mean, to test whether the fit should have had them.

        Returns
        -------
        HypothesisTest
            It has `statistic`, `df` and `pvalue`.
        """
        if exog_extra is not None and constraints is not None:
            raise ValueError("Pass constraints or exog_extra, not both.")
        parsed = None if constraints is None else self._fit.constraints(constraints)
        fit = self._fit.at_maximum("A score test", None if parsed is None else parsed.matrix)
        if parsed is None:  # the fit is then the null
            fit.assume_converged("A score test")
        if exog_extra is not None:
            extra = as_design(self._fit.dataset.selection.pick(exog_extra, "exog_extra"), "exog_extra")[0]
            full, null = widened(fit.problem, fit.estimate, extra)
            about = "no effect of the extra columns"
        elif parsed is not None:
            full = fit.problem
            null = conclude(likelihood_ratio.refit(likelihood_ratio.restrict(full, parsed)[0], fit.estimate))
            about = _in_words(parsed, self._fit.model.exog_names)
        elif fit.problem.constraints is not None:
            full, null = replace(fit.problem, constraints=None), fit.estimate
            about = "the fit's constraints"
        else:
            raise ValueError("score_test needs constraints, such as 'x = 0', or exog_extra.")
        value, df, kind = score_statistic(full, null, fit.errors.sandwich, fit.errors.clusters)
        return replace(likelihood_ratio.chi2_test(value, df, about, "Score test"), reference=f"chi-square, {kind}")
