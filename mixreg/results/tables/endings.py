"""How a fit ended, in words: at a limit, short of a maximum, or with none to reach."""

import numpy as np

from ...exceptions import handful
from ...families.base import Family
from ...families.masses import WithMasses
from ...fitting.estimates.diagnosis import START_ADVICE
from ...fitting.estimates.estimate import Estimate
from ...fitting.problems.effects import MOST_AXES, Effects
from ...fitting.problems.rows import MemoryRows
from ...fitting.solvers.collapse import Collapse
from ...inputs.designs.groupings import terms_of
from ...inputs.frames.columns import some_rows
from ...inputs.specification import Specification
from ...special.types import Array

_MANY = 5  # coefficients


def _end_of(family: Family, predictor: int, side: int) -> str:
    """Such as "lam -> inf"."""
    parameter = family.parameters[predictor]
    return f"{parameter.name} -> {float(parameter.natural(side * np.inf)):g}"


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"


def limit_sentence(estimate: Estimate, model: Specification) -> str | None:
    """The limit at which the maximum lies, and what it means; None for an interior maximum."""
    parts = _family_limits(estimate, model) if estimate.problem.family.reached else []
    if estimate.converged and estimate.vanished.any():
        parts += _effect_limits(estimate, model)
    if estimate.boundary_rows:
        parts.append(_link_boundary(estimate))
    if estimate.converged and estimate.unsettled.size:
        parts.append(_unsettled(estimate, model.names))
    return " ".join(parts) or None


def _link_boundary(estimate: Estimate) -> str:
    family, link = estimate.problem.family, estimate.problem.link
    assert link is not None
    ends = []
    for side in family.response.closed_ends:  # the link reaches an end if it hardly moves on the way there
        near, nearer = link.of_mean(family.parameters[0].natural(side * np.array([25.0, 30.0])))
        ends += [f"{family.parameters[0].natural(side * np.inf):g}"] if abs(nearer - near) < 0.1 else []
    end = " or ".join(ends) or "0"
    return (
        f"The maximum lies at the limit mean -> {end} on {_rows(estimate.boundary_rows)}, which is the boundary of "
        f"the link. The standard errors hold those means at {end}, so Wald tests and intervals are only a rough "
        f"guide. The {family.response.link} link has no such boundary."
    )


def _family_limits(estimate: Estimate, model: Specification) -> list[str]:
    family = estimate.problem.family
    where = " and ".join(_end_of(family, family.index[limit.shape], limit.side) for limit in family.reached)
    parts = [f"The maximum lies at the limit {where}: {', and '.join(limit.meaning for limit in family.reached)}."]
    if any(limit.rescales for limit in family.reached):
        parts.append(_heavy_tail(family))
    if idle := [name for limit in family.reached for name in limit.idle]:
        parts.append(f"The shape {idle[0]} plays no part there.")
    if labels := [
        term.label for term in terms_of(model.dataset.groupings) if not set(term.predictors) <= set(family.active)
    ]:
        parts.append(f"Every group lies at that limit, so the data say nothing of {handful(labels, show=str)}.")
    if estimate.problem.alias is not None:
        parts.append("The drift cannot be told from the intercept there, and is set to 0.")
    return [*parts, f"Estimates, tests and predictions are those of the limiting {family.title} model."]


def _effect_limits(estimate: Estimate, model: Specification) -> list[str]:
    """A sentence for each random term whose covariance has lost rank."""
    effects, part, parts = estimate.problem.effects, estimate.problem.effect_slice, []
    factor = effects.factor(estimate.coefficients[part])
    is_lost = estimate.vanished[part][effects.diagonal]
    for term, span, own in zip(
        terms_of(model.dataset.groupings), effects.term_columns, effects.term_parameters, strict=True
    ):
        width, rank = len(term.names), np.count_nonzero(~is_lost[span])
        if rank == 0:
            where, meaning = "sd -> 0", "the groups differ no more than chance would make them"
        elif model.dataset.groupings[term.grouping].is_serial and estimate.vanished[part][own[1]]:
            where = f"rho -> {np.sign(estimate.theta[part][own[1]]):g}"
            meaning = "one effect serves each series at all its times, but for any change of sign"
        elif rank == width:
            continue
        elif width == 2:
            where = f"corr -> {np.sign(factor[span][0] @ factor[span][1]):g}"
            cure = "Two bars" if len(set(term.predictors)) == 1 else "Terms with no tag"
            meaning = f"the data show the groups differing in one way, not two. {cure} would hold the correlation at 0"
        else:
            where, meaning = f"rank -> {rank}", f"the data show the groups differing in fewer ways than {width}"
        parts.append(f"The maximum lies at the limit {where} of {term.label}: {meaning}.")
    return [*parts, "For the far end of its interval, use get_variance_components(method='profile')."]


def _heavy_tail(family: Family) -> str:
    """With a shape p, the tail's weight is still fitted at the limit. Without it, the weight is at its bound."""
    if "p" in family.index:
        return "The intercept or scale is infinite; slopes and quantiles are finite, and keep their meaning."
    return (
        "The intercept or scale is infinite, while slopes and quantiles are finite. The tail may be heavier than this "
        'family allows, and then its high quantiles are too low: try mixing="gig", which fits the weight of the tail.'
    )


def _unsettled(estimate: Estimate, names: list[str]) -> str:
    family = estimate.problem.family
    loose = [names[i] for i in np.flatnonzero(estimate.involves(estimate.problem.identity, estimate.unsettled))]
    moves = [
        _end_of(family, j, side) + ("" if count >= round(estimate.problem.rows.nobs) else f" on {_rows(count)}")
        for j, counts in estimate.runaway_rows.items()
        for side, count in zip((-1, 1), counts, strict=True)
        if count
    ]
    cause = f"The maximum lies at the limit {' and '.join(moves)}"
    if not moves:
        cause = "The likelihood is flat at its maximum, along a ridge"
    sentence = (
        f"{cause}, so the data do not settle {handful(loose, show=str)}. The values shown for them are where the "
        "search stopped, and have no standard errors."
    )
    is_in_mean = bool(set(loose) & set(names[estimate.problem.slices[0]]))
    if not moves and is_in_mean and isinstance(family, WithMasses):
        return f"{sentence} A level that lies wholly at a point mass shows no mean, so its predictions are arbitrary."
    if not any(j == 0 or family.parameters[j].is_mass for j in estimate.runaway_rows):
        if moves and estimate.problem.effects.series and _is_level_alone(estimate):
            return f"{sentence} With one row at each time, that is a series with no noise beside it. The rest holds."
        return sentence if _is_level_alone(estimate) else f"{sentence} A simpler submodel would avoid that."
    if not _is_level_alone(estimate):
        sentence += " This is separation: merge the levels or drop the terms that single those rows out."
        if "Intercept" in loose and len(loose) > _MANY:
            sentence += " A reference level is among them, so choose another."
        return sentence
    if family.response.is_discrete and {0, family.index.get("lam")} <= set(estimate.runaway_rows):
        return (
            f"{sentence} Positive counts cannot tell a small mean from a wide spread; with gamma mixing, this limit is "
            "the logarithmic series. The slopes and the law of the positive counts are settled. The mean before "
            "truncation is 0: for a count that is seen, divide a prediction by that of which='sf', u=0."
        )
    return sentence


def _is_level_alone(estimate: Estimate) -> bool:
    """Whether every row runs off the same way."""
    return all(max(counts) >= round(estimate.problem.rows.nobs) for counts in estimate.runaway_rows.values())


def rivals_note(estimate: Estimate) -> str | None:
    """What to say of a likelihood that has several maxima."""
    if not estimate.rivals:
        return None
    return (
        f"The likelihood has several maxima: this is the highest of the {estimate.rivals + 1} that were found. With a "
        "tail too heavy for a mean, the location follows one part of the rows and takes the rest for outliers, and the "
        "standard errors know nothing of the other maxima. Look at the residuals for a missing term or a second "
        "population."
    )


def _rough_integral(effects: Effects) -> str:
    if effects.is_scalar and not effects.is_laplace:
        return (
            "The density has a cusp, so every row makes a small peak in the likelihood, and a run climbs from one to "
            'the next. Use mixing="invgauss" or SkewTModel, whose peaks are smooth.'
        )
    if not effects.is_laplace:
        return (
            "The density has a cusp, which quadrature over several effects cannot resolve, and Laplace's approximation "
            'even less. Use mixing="invgauss" or SkewTModel, whose peaks are smooth; or keep one random effect.'
        )
    cure = "Leave nodes out, for quadrature to take over"
    if not effects.allows_quadrature:
        cure = f"One grouping with up to {MOST_AXES} effects is integrated by quadrature, so keep just one"
    return (
        "Laplace's approximation has no smooth maximum here, as when heavy tails, a sharp peak, inflated zeros or a "
        f"random shape give a group's effects several modes. {cure}; or use a family with lighter tails, or a hurdle "
        "in place of inflated zeros."
    )


def convergence_note(estimate: Estimate) -> str:
    """What to say of a fit that did not converge."""
    opening = (
        f"The fit did not converge in {len(estimate.history) - 1} iterations from its best start, so its estimates and "
        "standard errors cannot be trusted."
    )
    diagnosis, family = estimate.diagnosis, estimate.problem.family
    if diagnosis is None:
        return f"{opening} Fit the model again to learn the cause."
    if diagnosis.cause == "rising":
        return f"{opening} The likelihood is still rising. Raise maxiter."
    if diagnosis.cause == "start":
        return f"{opening} From the default starts it does converge. {START_ADVICE}"
    if estimate.problem.is_restricted and (diagnosis.cause == "approximation" or 0 in diagnosis.moving):
        return (
            f"{opening} REML integrates over the mean's coefficients and any random effects, and here the likelihood "
            "has no smooth peak in them. Use reml=False."
        )
    if diagnosis.cause == "approximation":
        return f"{opening} {_rough_integral(estimate.problem.effects)}"
    if diagnosis.cause == "boundary":
        return (
            f"{opening} It is held at the boundary of the link, beyond which some rows would have an impossible mean. "
            "Use the default link, which has no boundary."
        )
    verbs = {1: "rises", -1: "falls", 0: "changes between rows"}
    moves = [f"{_noun(family, j)} {verbs[side]}" for j, side in diagnosis.moving.items()]
    return (
        f"{opening} The likelihood has a ridge, along which {' and '.join(moves)} for less and less gain, so the data "
        f"do not settle {'them' if len(moves) > 1 else 'it'} and more iterations will not help. Hold a shape with "
        "constraints=, or use a simpler family or submodel."
    )


def _noun(family: Family, predictor: int) -> str:
    if predictor:
        return family.parameters[predictor].name
    return "the mean" if family.predicts_mean else "the location"


def no_spread_message(collapse: Collapse, model: Specification) -> str:
    """The error for rows that lose their spread, with the levels that they make up."""
    problem, shape = collapse.problem, collapse.isolating_shape()
    varying = [j for j in problem.family.active[1:] if not problem.is_constant(j)]
    name = problem.family.parameters[shape or varying[0]].name
    where, cure = _rows(collapse.count), "Simplify that submodel."
    if isinstance(model.problem.rows, MemoryRows):
        with np.errstate(all="ignore"):
            marks = collapse.rows_of(problem.rows.in_memory("This"))
        where = some_rows(marks, model.dataset.selection.labels)
        if levels := _whole_levels(model, marks):
            where = f"{levels}, with {where},"
            cure = "Merge such a level with another, drop its rows, or take the factor out of that submodel."
    elif shape is not None:
        where += f", singled out by {handful(_singling_out(collapse, shape, model))},"
    return (
        f"The likelihood has no maximum: the mean fits {where} exactly, which leaves no spread there, and the submodel "
        f"for {name!r} can shrink it to 0. {cure}"
    )


def _whole_levels(model: Specification, marks: Array) -> str:
    """The levels of a factor, or else the cells of all the factors, that hold marked rows alone."""
    covariates = model.dataset.covariates()
    factors = [name for name in covariates if model.dataset.is_factor(name)]
    choices = [[name] for name in factors]
    if len(factors) > 1:
        choices.append(factors)
    for names in choices:
        codes, labels = model.dataset.cells(covariates[names])
        shares = np.bincount(codes, marks) / np.bincount(codes)
        if np.isin(shares, (0, 1)).all():
            levels = labels[shares == 1].tolist()
            return f"the level{'s' * (len(levels) > 1)} {handful(levels)} of {':'.join(names)}"
    return ""


def _singling_out(collapse: Collapse, shape: int, model: Specification) -> list[str]:
    """The coefficients of a shape's submodel that make up the indicator of the collapsed rows."""
    weights = np.abs(collapse.indicator(shape))
    return [name for name, x in zip(model.predictor_names[shape], weights, strict=True) if x > 1e-6 * weights.max()]
