"""Whether a fit's rows bear out its tails.

If the law is right, a share s of the rows lies beyond their own fitted quantiles of tail probability s. The count is
binomial, however heavy the tail, which a comparison of sums is not.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..exceptions import held_warnings
from ..families.base import Family
from ..fitting.estimates.estimate import Estimate, conclude
from ..fitting.problems.basis import INTERCEPT, NO_COLUMNS
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Block, MemoryRows, sample_positions
from ..fitting.search.search import maximise
from ..fitting.solvers.runs import Settings
from ..special.types import Array
from .diagnostics import quantile_residuals

#: The tail probabilities at which rows are counted.
SHARES = np.array([0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 1e-5, 1e-6, 1e-8])
MOST_ROWS = 30_000
LOWER, UPPER = 0, 1

_LEVEL = 1e-3  # of each two-sided test
_MATTERS = 4 / 3  # the factor by which a count must be off, however sure that is
_TELLING = 50  # rows expected: a count of fewer is among the last that can speak for what lies beyond
_SEED = 0x7461_696C


def single_rows(block: Block) -> Block:
    """Rows of weight 1 that stand for some weighted ones, and tell no more than they do."""
    if block.weights is None:
        return block.sample(MOST_ROWS)
    total = block.weights.sum()
    count = total
    if block.sampling is not None:  # half of Kish's number, since to draw from them adds as much noise again
        count = total**2 / (block.weights @ block.sampling) / 2
    drawn = block.at_frequencies(sample_positions(int(np.clip(count, 1, MOST_ROWS)), total))
    return replace(drawn, sampling=None).repeated("This")


class Exceedances(NamedTuple):
    """Of so many rows, how many lie beyond their quantiles of each of `SHARES`: in the lower tail, and the upper."""

    rows: int
    counts: Array

    @classmethod
    def of(cls, estimate: Estimate, block: Block) -> Exceedances:
        """For independent rows of weight 1."""
        scores = quantile_residuals(estimate, block, np.random.default_rng(_SEED))
        ends = special.ndtri(SHARES)[:, None]
        return cls(int(np.sum(~np.isnan(scores))), np.array([(scores < ends).sum(1), (scores > -ends).sum(1)]))

    @property
    def expected(self) -> Array:
        return self.rows * SHARES

    @property
    def pvalues(self) -> Array:
        """1 for a count that is too near its expectation to matter."""
        at_most, at_least = (
            special.bdtr(self.counts, self.rows, SHARES),
            special.bdtrc(self.counts - 1, self.rows, SHARES),
        )
        matters = (self.counts > _MATTERS * self.expected) | (self.counts < self.expected / _MATTERS)
        return np.where(matters, 2 * np.minimum(at_most, at_least), 1.0)

    @property
    def is_sound(self) -> bool:
        return bool(np.all(self.pvalues >= _LEVEL))

    def worst(self, relevant: Array) -> tuple[int, int] | None:
        """The side and the share that are most plainly off, among some `relevant` ones; None if none is.

        Beyond the data nothing can be counted, so there the last counts before it are relevant too.
        """
        is_far = self.expected <= _TELLING
        leads_there = is_far & np.maximum.accumulate(relevant[:, ::-1], axis=1)[:, ::-1]
        pvalues = np.where(relevant | leads_there, self.pvalues, 1.0)
        side, share = np.unravel_index(np.argmin(pvalues), pvalues.shape)
        return (int(side), int(share)) if pvalues[side, share] < _LEVEL else None


def under_other_laws(
    estimate: Estimate, block: Block, families: dict[str, Family], holds_mean: bool
) -> dict[str, Exceedances]:
    """The exceedances under each family that can be fitted to these rows, the simplest and likeliest first.

    Those with no mean come last. The estimate's slopes are held, and its level too if the fit `holds_mean`. Shapes
    of one name keep their designs.
    """
    problem, fits = estimate.problem, []
    eta = problem.predictors(block, estimate.coefficients)[0] + np.zeros(block.y.size)
    for name, family in families.items():
        own = [problem.family.index.get(shape) for shape in family.shape_names]
        designs = [
            np.empty((0, eta.size)) if holds_mean else None,
            *(None if j is None else block.designs[j] for j in own),
        ]
        offsets = {0: eta} | {1 + own.index(j): x for j, x in block.offsets.items() if j in own}
        rows = replace(block, designs=tuple(designs), offsets=offsets, members=None, effect_design=None)
        bases = (NO_COLUMNS if holds_mean else INTERCEPT, *(INTERCEPT if j is None else problem.bases[j] for j in own))
        bases = tuple(replace(x, implicit=False) if k and k in offsets else x for k, x in enumerate(bases))
        try:
            with held_warnings():
                other = conclude(maximise(Problem(family, MemoryRows(rows), bases, problem.link), Settings(spare=0)))
        except ValueError:
            continue
        if other.converged:
            with np.errstate(all="ignore"):
                lacks_mean = not np.isfinite(other.problem.law(rows, other.coefficients).mean()).all()
            fits.append(((lacks_mean, len(own), -other.llf), name, Exceedances.of(other, rows)))
    return {name: found for _, name, found in sorted(fits, key=lambda fit: fit[0])}
