"""What a fit has to tell its reader in words."""

import numpy as np

from ...exceptions import handful
from ...fitting.balance.mean import in_mean
from ...fitting.estimates.estimate import Estimate
from ...fitting.problems.problem import Problem
from ..fitted import Fit
from .endings import convergence_note, limit_sentence, rivals_note
from .smooths import smooth_notes

_LISTED = 20  # aliased columns
_QUADRATURE_ERROR = 0.05  # in llf
_ITERATIVE_ERROR = 1e-3  # in llf, which rounding alone does not reach
_WEAK_ERROR = 2  # the standard error of a shape, on its link scale


def summary_notes(fit: Fit) -> list[str]:
    """Everything that a summary says below its tables, besides the scales of the coefficients."""
    estimate, model = fit.estimate, fit.specification
    lines = [] if estimate.converged else [convergence_note(estimate)]
    if limit := limit_sentence(estimate, model):
        lines.append(limit)
    if rivals := rivals_note(estimate):
        lines.append(rivals)
    lines += integration_notes(fit) + balance_notes(fit)
    if fit.regularization is None:
        lines += information_notes(estimate, fit.is_likelihood)
    else:
        lines.append(fit.regularization.note(fit.params))
    if (constraints := fit.problem.constraints) is not None:
        lines.append(f"The fit is subject to {len(constraints.values)} linear constraint(s).")
    lines += observation_notes(fit.problem) + smooth_notes(fit)
    if fit.errors.cov_type != "nonrobust":
        lines.append(fit.errors.description)
    if dropped := fit.dataset.selection.dropped:
        rows = "1 row with missing values was" if dropped == 1 else f"{dropped:,} rows with missing values were"
        lines.append(f"{rows} dropped.")
    if aliased := model.aliased:
        rest = " The model's attribute `aliased` lists them." if len(aliased) > _LISTED else ""
        lines.append(f"These columns were dropped as aliased with others: {handful(aliased, _LISTED)}.{rest}")
    if not fit.is_likelihood:
        return lines
    if np.isnan(fit.llnull):
        lines.append("No proper maximum of the null model was found, so there is no LLR test or pseudo-R².")
    if fit.problem.bases[0].size and not model.has_intercept:
        lines.append("The model has no intercept, so it does not contain the null model and there is no LLR test.")
    return lines


def laplace_warning(fit: Fit) -> str | None:
    """What to say if Laplace's approximation cannot be trusted."""
    if fit.effects.check is None or not fit.effects.check.is_serious:
        return None
    effects = fit.effects.effects
    name = fit.dataset.groupings[effects.largest].name
    if fit.effects.check.multimodal:
        cause = f"heavy tails give the effects of some levels of {name!r} a second mode"
    else:
        cause = (
            f"the levels of {name!r} say too little of their effects, through few rows, sparse counts or heavy tails"
        )
    cure = "Leave nodes out, to integrate exactly."
    if not effects.allows_quadrature:
        cure = "Check against a model with one grouping and no series, which nodes= can integrate by quadrature."
    elif fit.problem.is_restricted:
        cure = "Refit with reml=False and nodes=15, to integrate by quadrature."
    elif not effects.is_scalar:
        cure = "Refit with nodes=15, to integrate by quadrature."
    return f"Laplace's approximation cannot be trusted here: {cause}. Estimates and llf may be biased. {cure}"


def integration_notes(fit: Fit) -> list[str]:
    """What is wrong with the integral over the random effects, if anything is."""
    if (warning := laplace_warning(fit)) is not None and fit.effects.check is not None:
        shift = fit.effects.check.bias
        return [warning + (f" The bias is roughly {shift:.1f} standard errors." if shift >= 0.05 else "")]
    effects, lines = fit.effects.effects, []
    if fit.problem.is_restricted:
        degrees = " Tests use t, with Satterthwaite's degrees of freedom." * (
            fit.errors.use_t and fit.errors.df is None
        )
        lines.append(f"Fitted by REML, whose likelihood does not compare models with different means.{degrees}")
    if fit.effects.check is not None and fit.effects.error > _ITERATIVE_ERROR:
        lines.append(
            "The groupings cross in too many levels for exact algebra, so seeded probes estimate a determinant. That "
            f"gives llf a standard error of {fit.effects.error:.2g}."
        )
    if effects.nodes == "enough":
        lines.append(
            "Laplace's approximation has no smooth maximum here, so the effects were integrated by quadrature."
        )
    if fit.effects.check is None and fit.effects.error > _QUADRATURE_ERROR:
        if effects.fixed_nodes is not None:
            cure = "Leave nodes out, to use as many as it needs." if effects.is_scalar else "Use more."
            lines.append(f"So few nodes may put llf off by {fit.effects.error:.2g}. {cure}")
        elif not effects.is_scalar:
            lines.append(f"The quadrature may put llf off by {fit.effects.error:.2g}.")
    return lines


def balance_notes(fit: Fit) -> list[str]:
    """How the mean was found and how the rows were weighted, and anything that is wrong with the mean."""
    lines, source = [], "maximum likelihood" if fit.regularization is None else "the penalised likelihood"
    if fit.balance is None:
        lines += tail_notes(fit.estimate)
    elif fit.problem.shifted and fit.balance.kind == "glm":
        glm = fit.balance.first.problem.family.title
        lines.append(
            f"Balanced as a mixed GLM: the mean and the random effects are those of the {glm} model, and the shapes "
            "were fitted with them held."
        )
    elif fit.problem.shifted:
        how = "The intercept makes the fitted total equal the observed one, at the groups' own effects."
        if any("Intercept" in grouping.names_in(0) for grouping in fit.dataset.groupings):
            how = (
                "The intercept and the groups' own intercepts make the fitted total equal the observed one, on average "
                "and at those own effects."
            )
        lines.append(f"Balanced to the total: the slopes and variances are those of {source}. {how}")
    elif fit.balance.kind == "total":
        shapes = "are as they were" if in_mean(fit.problem).all() else "were fitted again with that mean held"
        lines.append(
            f"Balanced to the total: the slopes are those of {source}, the intercept makes the fitted total "
            f"equal the observed one, and the shapes {shapes}."
            + " balance_test() checks that these slopes are the mean's."
            * (fit.df_model > 0 and fit.regularization is None)
        )
    else:
        glm = fit.balance.first.problem.family.title
        mean = f"that of the {glm} GLM"
        if fit.problem.family.has_separate_masses:
            mean = f"that of two parts, a logit for the masses and a {glm} GLM for the other rows"
        lines.append(f"Balanced as a GLM: the mean is {mean}, and the shapes were fitted with it held.")
    if fit.specification.weighting.has_unknown_law:
        note = "Each response is an average of var_weights values."
        if fit.specification.weighting.has_log_count:
            note += " Each shape has the log of that number as a covariate."
        lines.append(note)
    elif powers := fit.specification.weighting.powers:
        for j, power in powers.items():
            how = "multiplied" if power > 0 else "divided"
            lines.append(f"Each row's {fit.problem.family.parameters[j].name} is {how} by its var_weights.")
    elif fit.dataset.is_of_averages:
        lines.append("Each row's phi is divided by its var_weights.")
    if fit.is_sampled:
        lines.append("The likelihood is weighted by the sampling weights, which are scaled to a mean of 1.")
    if (fault := fit.mean_fault()) is not None:
        lines.append(fault)
    return lines


def tail_notes(estimate: Estimate) -> list[str]:
    """A warning if the fitted law has no variance or no mean, unless a limit already says so."""
    problem = estimate.problem
    with np.errstate(all="ignore"):
        law = problem.law(problem.rows.sample, estimate.coefficients)
        has_mean = np.isfinite(law.mean()).all()
        has_variance = np.isfinite(law.var()).all()
    if has_variance or any(limit.rescales for limit in problem.family.reached):
        return []
    if not has_mean:
        return [
            "The fitted tail is so heavy that it has no mean, so predicted means are infinite or NaN. Slopes and "
            "quantiles keep their meaning."
        ]
    return [
        "The fitted tail is so heavy that it has no variance, so the fitted mean rests on extrapolation beyond the "
        "data. Slopes and quantiles are safer than the mean."
    ]


def _weak_shapes(estimate: Estimate) -> list[str]:
    """The constant shapes, with no unit, whose standard errors on the link scale are too large for a Wald interval."""
    problem, names = estimate.problem, []
    is_settled = ~estimate.involves(np.eye(problem.size), estimate.unsettled)  # the limit's sentence names the others
    for j, index in problem.scalar_shapes.items():
        shape = problem.family.parameters[j]
        if is_settled[index] and not shape.has_unit:
            size = 1 + abs(estimate.theta[index]) if shape.grows else 1
            if np.linalg.norm(estimate.root[index]) / size > _WEAK_ERROR:
                names.append(shape.name)
    return names


def information_notes(estimate: Estimate, has_profiles: bool) -> list[str]:
    """Warnings about the standard errors of a converged fit."""
    lines = []
    if estimate.outer_product:
        lines.append(estimate.problem.family.nonsmooth_note)
    if estimate.converged and (weak := _weak_shapes(estimate)):
        advice = " Prefer likelihood-ratio tests and profile intervals." if has_profiles else ""
        lines.append(
            f"The data identify {' and '.join(weak)} only weakly, so Wald intervals for the shapes are unreliable."
            + advice
        )
    return lines


def observation_notes(problem: Problem) -> list[str]:
    """How the rows were censored or truncated, and what that means for predictions."""
    seen, parts = problem.rows.sample.observation, []
    if seen is None:
        return []
    if seen.censoring is not None:
        counts = problem.rows.total(
            lambda block: tuple(block.weighted(block.censoring == side).sum() for side in (1, -1))
        )
        parts.append("{:,.0f} rows are right-censored and {:,.0f} left-censored.".format(*counts))
    if seen.is_truncated:
        parts.append("The data are truncated.")
    return [" ".join([*parts, "Predictions are of the response before any censoring or truncation."])]
