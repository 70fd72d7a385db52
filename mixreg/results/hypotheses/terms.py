"""Which terms of a formula contain which, and what that means for a test of one of them.

A term contains another if it has all of the other's expressions and more: ``a:b`` contains ``a``. As in R's car,
``I(x ** 2)`` does not contain ``x``, and no term contains one of another predictor.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import linalg
from statsmodels.tools.sm_exceptions import SpecificationWarning

from ...exceptions import handful, warn
from ...inputs.formulas.recipes import Recipe
from ...inputs.specification import prefix
from ...special.types import Array
from ..fitted import Fit

_USE_TYPE_2 = "Pass type=2 for Type II tests, which do not."
#: Expressions whose coding puts the average at 0: centred numbers, and factors with contrasts that sum to 0.
_AVERAGE_AT_ZERO = re.compile(r"^(center|standardize|scale)\(|^C\(.*,.*\b(Sum|Helmert|Poly|Diff|sum|helmert|poly|diff)")


class _Part(NamedTuple):
    """An expression in a term. A factor goes by its column, however it is coded."""

    name: str
    is_factor: bool


class TermTest(NamedTuple):
    """Two nested models, each as the contrasts that it sets to 0."""

    given: Array
    null: Array


def _codes(recipe: Recipe | None) -> dict[str, dict[_Part, str]]:
    """For each term of a formula, in the order of its design, the code of each of its parts."""
    if recipe is None or recipe.spec is None:
        return {}

    def part(code: str) -> _Part:
        return _Part(recipe.expressions[code].column or code, code in recipe.levels)

    codes = recipe.engine.terms(recipe.formula)
    return {term: {part(x): x for x in codes.get(term, [])} for term in recipe.engine.term_columns(recipe.spec)}


class _TermLayout:
    """The terms of one predictor."""

    def __init__(self, fit: Fit, predictor: int) -> None:
        self.prefix, self.columns = prefix(fit.problem.family, predictor), fit.dataset.columns[predictor]
        self.indices = fit.specification.columns[predictor].terms
        self.picks = np.eye(fit.problem.size)[fit.problem.slices[predictor]]
        self.codes = _codes(self.columns.recipe)
        self.parts = {term: set(codes) for term, codes in self.codes.items()}

    def containing(self, term: str) -> list[str]:
        own = self.parts.get(term)
        return [other for other, parts in self.parts.items() if own and own < parts]

    def held_at_zero(self, term: str) -> list[str]:
        """The expressions at whose reference level, or 0, a term's coefficients hold; less those centred there."""
        others = [self.codes[other] for other in self.containing(term) if other in self.indices]
        codes = [code for other in others for part, code in other.items() if part not in self.parts[term]]
        return [code for code in dict.fromkeys(codes) if not _AVERAGE_AT_ZERO.search(code)]

    def without(self, dropped: list[str]) -> Array:
        """The contrasts that are 0 in the model without these terms."""
        self._check_margins(dropped)
        indices = [index for term in dropped for index in self.indices.get(term, [])]
        # An aliased column of another term comes back in place of the columns that spanned it.
        back = [weights[indices] for weights in self._aliases(dropped) if indices and weights[indices].any()]
        if not back:
            return self.picks[indices]
        return linalg.null_space([row / np.linalg.norm(row) for row in back], 1e-9).T @ self.picks[indices]

    def _aliases(self, dropped: list[str]) -> list[Array]:
        """For the aliased columns of the other terms, the weights that make them from the predictor's columns."""
        recipe, aliases = self.columns.recipe, self.columns.aliases
        if recipe is None or not aliases:
            return []
        terms = recipe.engine.term_columns(recipe.spec)
        names = recipe.spec.column_names
        others = [names[index] for term, indices in terms.items() if term not in dropped for index in indices]
        return [np.pad(aliases[name], (0, len(self.picks) - aliases[name].size)) for name in others if name in aliases]

    def _check_margins(self, dropped: list[str]) -> None:
        """Raise if a dropped term holds columns that a later one leans on, as ``a`` does in ``0 + a + b``."""
        order = list(self.parts)
        for term in (term for term in order if term in dropped):
            numbers = self._numbers(term)
            alike = [other for other in order if other not in dropped and self._numbers(other) == numbers]
            earlier = [self.parts[other] for other in alike if order.index(other) < order.index(term)]
            for later in alike[len(earlier) :]:
                shared = self.parts[term] & self.parts[later]
                if not any(shared <= parts for parts in earlier):
                    lacking = ":".join(code for part, code in self.codes[term].items() if part in shared)
                    raise ValueError(
                        f"Type II tests need the term that {self.prefix + term!r} and {self.prefix + later!r} share. "
                        f"Add {lacking or 'an intercept'} to that formula, which changes the coding and not the fit."
                    )

    def _numbers(self, term: str) -> set[_Part]:
        return {part for part in self.parts[term] if not part.is_factor}


def _predictors(fit: Fit) -> list[_TermLayout]:
    return [_TermLayout(fit, j) for j in range(len(fit.problem.bases))]


def term_tests(fit: Fit, kind: int | None) -> dict[str, TermTest]:
    """The test of each term: of its own coefficients, or of Type II, where the terms that contain it are left out."""
    if kind is None:
        return {term: TermTest(contrasts[:0], contrasts) for term, contrasts in fit.terms().items()}
    if kind != 2:
        raise ValueError(f"type must be 2, or None to test each term's own coefficients, not {kind!r}.")
    tests = {}
    for terms in _predictors(fit):
        for term in terms.indices:
            if term != "Intercept":
                higher = terms.containing(term)
                tests[terms.prefix + term] = TermTest(terms.without(higher), terms.without([term, *higher]))
    return tests


def warn_of_interactions(fit: Fit, tested: Collection[str], cure: str = _USE_TYPE_2) -> None:
    """Warn if the coefficients of any tested term are its effect at one level of something else."""
    held = {
        terms.prefix + term: codes
        for terms in _predictors(fit)
        for term in terms.indices
        if terms.prefix + term in tested and (codes := terms.held_at_zero(term))
    }
    if held:
        others = list(dict.fromkeys(code for codes in held.values() for code in codes))
        warn(
            f"The tests of {handful(list(held))} hold only at the reference level, or at 0, of what each has an "
            f"interaction with ({handful(others)}), so they change with the coding. {cure}",
            SpecificationWarning,
        )
