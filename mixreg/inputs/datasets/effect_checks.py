"""From a dataset's groupings to the engine's `Effects`, with errors for those that cannot be fitted."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy import linalg

from ...families.base import Family, MeanLink
from ...fitting.problems.basis import CollinearError, orthonormal_basis
from ...fitting.problems.effects import NO_EFFECTS, Effects
from ...fitting.problems.rows import Block, Rows
from ...linalg.design import spans_of
from ...special.types import Array
from ...terms.priors import Autoregressive, Prior, Unstructured
from ..designs.groupings import EffectTerm, Grouping, terms_of
from .dataset import Dataset

_SINGULAR = 1e-13  # the least eigenvalue of a Gram matrix, over its greatest


def effects_of(dataset: Dataset, rows: Rows, family: Family, link: MeanLink | None) -> Effects:
    """The random effects of a dataset's formulas."""
    if not dataset.groupings:
        return NO_EFFECTS
    terms = terms_of(dataset.groupings)
    if link is not None and any(0 in term.predictors for term in terms):
        _check_link(link)
    block = rows.whole_groups()
    members = np.array([np.unique(codes, return_inverse=True)[1] for codes in np.asarray(block.members)])
    for grouping, codes in zip(dataset.groupings, members, strict=True):
        if not grouping.is_serial:
            _check_levels(grouping, codes, block, family)
    _check_distinct(dataset.groupings, members, tuple((members.max(axis=1) + 1).tolist()))
    spans = spans_of(len(term.names) for term in terms)
    priors = [_prior(term, dataset.groupings[term.grouping], rows, x) for term, x in zip(terms, spans, strict=True)]
    effects = Effects(tuple(len(np.asarray(one.levels)) for one in dataset.groupings), tuple(priors))
    for number, grouping in enumerate(dataset.groupings):
        for j in effects.predictors:
            _check_identified(grouping, number, j, effects, block)
    if block.sampling is not None:
        rows.together().map_parts(partial(_check_sampling, effects))
    return effects


def _as_design(columns: Array, block: Block) -> Block:
    return Block(block.y, (np.asarray(block.effect_design)[columns],), weights=block.weights)


def _prior(term: EffectTerm, grouping: Grouping, rows: Rows, span: slice) -> Prior:
    """The columns of each predictor are made orthonormal among themselves."""
    if grouping.is_serial:
        return _autoregressive(term, grouping)
    blocks = []
    for j in dict.fromkeys(term.predictors):
        own = np.flatnonzero(np.array(term.predictors) == j)
        try:
            blocks.append(orthonormal_basis(rows.transformed(partial(_as_design, span.start + own)), 0).to_raw)
        except CollinearError as error:
            raise ValueError(
                f"In the random effect {term.label}, the column {term.names[own[error.columns[-1]]]!r} is 0, or a "
                "linear combination of the others. Drop it."
            ) from None
    return Unstructured(term.grouping, tuple(term.predictors), linalg.block_diag(*blocks))


def _autoregressive(term: EffectTerm, grouping: Grouping) -> Autoregressive:
    prior = Autoregressive(term.grouping, (term.predictors[0],), *grouping.series_and_times())
    if prior.links.gaps.size < 2:
        raise ValueError(
            f"{term.label} needs series that have several times, to show a correlation. The time comes before the "
            "bar, and the series after it."
        )
    return replace(prior, gap=float(np.median(prior.links.gaps)))


def _check_sampling(effects: Effects, block: Block) -> None:
    assert block.members is not None and block.sampling is not None
    sets = effects.outermost(block.members)
    if not np.allclose(sets.weights(block.sampling)[sets.of_rows], block.sampling, rtol=1e-9, atol=0):
        raise ValueError(
            "With random effects, sampling_weights must be the same on all the rows that the effects tie together, as "
            "when whole groups were sampled. A weight within a group would enter its integral, where its scale changes "
            "the variances. Give each outermost group one weight; or leave the random effects out, and fit with "
            "cov_type='cluster'."
        )


def _check_link(link: MeanLink) -> None:
    with np.errstate(all="ignore"):
        if not np.isfinite(link.to_default(np.array([-2.0, 2.0]))).all():
            raise ValueError(
                "A random effect can take the predictor to any value, but under this link some values give an "
                "impossible mean. Use the default link, or another with no boundary, such as the probit."
            )


def _check_levels(grouping: Grouping, codes: Array, block: Block, family: Family) -> None:
    name, count, block = grouping.name, int(codes.max()) + 1, block.unsampled()
    if count < 2:
        raise ValueError(f"The grouping {name!r} has only one level, which shows no variance. Drop its random effect.")
    if not np.isfinite(np.asarray(block.effect_design)).all():
        raise ValueError(f"A column of the random effects {grouping.names} is infinite. Correct or drop those rows.")
    for j, parameter in enumerate(family.parameters):
        if parameter.is_mass and grouping.names_in(j) and count >= block.total(1.0):
            raise ValueError(
                f"Each level of {name!r} has one row, which cannot show a variance in the chance of a point mass. Drop "
                f"its random effect from submodels[{parameter.name!r}], or use a coarser grouping."
            )
    if grouping.names_in(0):
        _check_levels_of_mean(grouping, codes, block, family)


def _check_levels_of_mean(grouping: Grouping, codes: Array, block: Block, family: Family) -> None:
    name, count = grouping.name, int(codes.max()) + 1
    if block.trials is not None and count >= block.total(block.trials):
        raise ValueError(
            f"Each level of {name!r} has one trial, which cannot show a variance. Drop its random effect, or use a "
            "coarser grouping."
        )
    # An effect can mimic only a spread that is fitted. A count's follows from its mean, and offsets can give a shape.
    if family.response.is_discrete or not any(len(block.design(j)) for j in range(1, len(block.designs))):
        return
    # Where nearly every row has a level to itself, the mean's columns can fit the few others exactly.
    rows = block.total(1.0)
    slopes = len(block.design(0)) - 1 if count > 0.9 * rows else 0
    effects = count * len(grouping.names_in(0))
    if effects + slopes >= rows:
        raise ValueError(
            f"The grouping {name!r} has {effects:,} effects for {rows:,.0f} rows, so "
            "they cannot be told from the rows' own spread. Drop it, or use a coarser grouping or fewer slopes."
        )
    is_ordinary, typical = block.is_ordinary(family), np.zeros(count)
    typical[codes[is_ordinary]] = block.y[is_ordinary]
    if block.censoring is None and np.array_equal(typical[codes[is_ordinary]], block.y[is_ordinary]):
        raise ValueError(
            f"The response is constant within each level of {name!r}, so it has no spread there to model. Keep one "
            "row for each level, and drop the random effect."
        )


def _check_distinct(groupings: tuple[Grouping, ...], members: Array, levels: tuple[int, ...]) -> None:
    for i, j in combinations(range(len(groupings)), 2):
        if levels[i] != levels[j] or not set(groupings[i].names) & set(groupings[j].names):
            continue
        partners = np.zeros(levels[i], dtype=members.dtype)
        partners[members[i]] = members[j]
        if np.array_equal(partners[members[i]], members[j]):
            raise ValueError(
                f"The groupings {groupings[i].name!r} and {groupings[j].name!r} divide the rows in the same way, so "
                "their variances cannot be told apart. Keep one. In a/b, the coarser grouping comes first."
            )


def _check_identified(grouping: Grouping, number: int, predictor: int, effects: Effects, block: Block) -> None:
    """Raise if two covariances Σ of a grouping's effects in one predictor give every level the same Z·Σ·Z'.

    Each entry (a, b) of Σ multiplies the matrix z_a·z_b' + z_b·z_a', so those must be linearly independent. With
    S = Z'Z for each level, the inner product of the matrices of (a, b) and (c, d) is Σ (S_ac·S_bd + S_ad·S_bc).
    """
    is_own = (effects.column_groupings == number) & (effects.column_predictors == predictor)
    if np.count_nonzero(is_own) < 2:
        return
    assert block.members is not None and block.effect_design is not None
    z = {a: effects.to_raw[:, a] @ block.effect_design for a in np.flatnonzero(is_own)}
    s = {(a, b): np.bincount(block.members[number], z[a] * z[b]) for a in z for b in z}
    entries = [(a, b) for a, b in zip(*effects.entries, strict=True) if is_own[a] and is_own[b]]
    gram = [[s[a, c] @ s[b, d] + s[a, d] @ s[b, c] for c, d in entries] for a, b in entries]
    values = np.linalg.eigvalsh(gram)
    if values[0] < _SINGULAR * values[-1]:
        name, names = grouping.name, grouping.names_in(predictor)
        raise ValueError(
            f"The variances of the random effects {names} of {name!r} cannot be told apart, because a column "
            f"repeats others or does not vary within the levels of {name!r}. Drop it from the random effect. For a "
            f"variance of {name!r} in each level of a factor f, write (0 + f || {name})."
        )
