"""Sampling weights and averaged responses: what they change in a block of rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import warn
from ...families.base import Family
from ...fitting.problems.rows import Block, Rows
from ...linalg.design import stacked
from ..designs.predictors import Columns
from .dataset import Dataset

#: The covariate that each shape gets when the responses are averages of different numbers of values.
LOG_COUNT = "log(var_weights)"
_STRETCH = 3.0  # the factor by which a count may lie outside those of the fit


@dataclass(frozen=True)
class Weighting:
    """What a model has learnt of its sampling weights and var_weights."""

    #: The factor that gives the sampling weights a mean of 1, so that their scale changes nothing.
    sampling_factor: float = 1.0
    #: Whether var_weights vary, and so their log is a covariate of every shape.
    has_log_count: bool = False
    #: If they were given and do not vary, their one value.
    common_count: float | None = None
    #: If they vary, the least and the largest.
    count_range: tuple[float, float] | None = None
    #: How many predictors, the last ones, are point masses. The count is no covariate of those.
    masses: int = 0
    #: If the family knows the law of an average: the shapes that var_weights multiply, and by what power.
    powers: Mapping[int, int] = field(default_factory=dict)

    @property
    def has_unknown_law(self) -> bool:
        """Whether the responses are averages, and the family has no exact law for those."""
        return self.has_log_count or self.common_count is not None

    @classmethod
    def learn(cls, family: Family, rows: Rows) -> Weighting:
        sample, found = rows.sample, cls()
        if sample.sampling is not None:
            found = replace(found, sampling_factor=rows.nobs / rows.total(lambda x: (x.total(x.sampling),))[0])
        if has_unknown_law(family, sample):
            ranges = np.array(list(rows.map(_count_range)))
            least, most = float(ranges[:, 0].min()), float(ranges[:, 1].max())
            if least == most:
                return replace(found, common_count=least)
            found = replace(found, has_log_count=True, count_range=(least, most))
            found = replace(found, masses=sum(parameter.is_mass for parameter in family.parameters))
        elif sample.var_weights is not None:
            found = replace(found, powers=family.powers_of_count)
        return found

    def block(self, block: Block) -> Block:
        """Rows as they were read, made ready for the likelihood."""
        if block.sampling is not None:
            sampling = block.sampling * self.sampling_factor
            block = replace(block, weights=block.weighted(sampling), sampling=sampling)
        if self.has_log_count:
            ones = np.ones(block.y.size)
            log_count = np.log(ones if block.var_weights is None else block.var_weights)
            shapes = [stacked([block.design(j), log_count]) for j in range(1, len(block.designs) - self.masses)]
            block = replace(block, designs=(block.designs[0], *shapes, *block.designs[1 + len(shapes) :]))
        return block.averaged(self.powers)

    def columns(self, dataset: Dataset) -> list[Columns]:
        """The description of each predictor's design, as `block` leaves it."""
        columns = list(dataset.columns)
        for j in range(1, len(columns) - self.masses) if self.has_log_count else ():
            x = columns[j]
            columns[j] = Columns([*x.names, LOG_COUNT], x.terms | {LOG_COUNT: [len(x.names)]}, smooths=x.smooths)
        return columns

    def require_law(self, block: Block) -> None:
        """Raise if the fit knows only the mean of these rows, and warn if their law is a long extrapolation."""
        if self.count_range is not None and block.y.size:
            (least, most), (low, high) = self.count_range, _count_range(block)
            if low < least / _STRETCH or high > most * _STRETCH:
                warn(
                    f"The fit saw averages of {least:g} to {most:g} values, so the law of an average of "
                    f"{low if low < least / _STRETCH else high:g} is an extrapolation, and can be far off. The mean is "
                    "not affected. Pass var_weights= within that range, or fit the single values.",
                    SpecificationWarning,
                )
        if self.common_count is not None and np.any(block.var_weights != self.common_count):
            raise ValueError(
                f"Every response in the fit was an average of {self.common_count:g} values, so only the law of such "
                f"an average is known. Pass var_weights={self.common_count:g}."
            )

    def rows(self, rows: Rows) -> Rows:
        """`block` of all the rows."""
        if self == Weighting() and (not rows.count or rows.sample.sampling is None):
            return rows
        weighted = rows.transformed(self.block)
        weighted.nobs = rows.nobs  # the sum of the new weights is the same, but for rounding
        return weighted


def _count_range(block: Block) -> tuple[float, float]:
    counts = np.ones(1) if block.var_weights is None else block.var_weights
    return np.min(counts, initial=np.inf), np.max(counts, initial=0.0)


def has_unknown_law(family: Family, block: Block) -> bool:
    """Whether the rows have var_weights that the family's law does not take."""
    return block.var_weights is not None and not ("var_weights" in family.response.known or family.powers_of_count)


def check_averages(family: Family, block: Block) -> None:
    """Raise if var_weights come with a real response, and its family has no meaning for them."""
    if has_unknown_law(family, block) and family.response.is_signed:
        raise ValueError(
            f"An average of {family.title} values has another law, so this model takes no var_weights. Use NEFModel; "
            "or to let the scale alone shrink, pass submodels={'sigma': '~ offset(-np.log(w) / 2)'}."
        )
