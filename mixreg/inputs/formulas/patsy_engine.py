"""Formulas read by patsy."""

from collections.abc import Callable, Collection, Hashable, Mapping

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ...special.types import Array
from ..frames.types import Namespace
from .engine import Engine, Feed, Spec
from .syntax import in_short_sums

_KEEP_MISSING = patsy.NAAction(on_NA="raise", NA_types=[])


class FedFactor(patsy.EvalFactor):
    """Patsy's expression, which also takes a `Feed` in place of a frame."""

    def memorize_chunk(self, state: dict[str, object], which_pass: int, data: Feed | Namespace) -> None:
        super().memorize_chunk(state, which_pass, data.variables(self.code) if isinstance(data, Feed) else data)

    def eval(self, state: dict[str, object], data: Feed | Namespace) -> object:
        if not isinstance(data, Feed):
            return super().eval(state, data)
        return data.finish(self.code, super().eval(state, data.variables(self.code)))


def _data(feed: Feed, terms: list[patsy.Term]) -> Feed | pd.DataFrame:
    """With no expression to run, patsy can count the rows only from a frame."""
    return feed if any(term.factors for term in terms) else pd.DataFrame(index=pd.RangeIndex(feed.count))


class Patsy(Engine):
    categorical = staticmethod(patsy.builtins.C)

    def terms(self, formula: str) -> dict[str, list[str]]:
        terms = patsy.ModelDesc.from_formula(in_short_sums(formula)).rhs_termlist
        return {term.name(): [factor.code for factor in term.factors] for term in terms}

    def evaluator(self, code: str, namespace: Namespace, variables: Namespace) -> Callable[[Namespace], object]:
        factor, state = patsy.EvalFactor(code), dict[str, object]()
        for which_pass in range(factor.memorize_passes_needed(state, patsy.EvalEnvironment([namespace]))):
            factor.memorize_chunk(state, which_pass, variables)
            factor.memorize_finish(state, which_pass)
        return lambda given: factor.eval(state, given)

    def learn(self, formula: str, feed: Feed, namespace: Namespace, categories: Collection[str]) -> tuple[Spec, Array]:
        spec = self.describe(formula, feed, namespace, categories)
        return spec, self.build(spec, feed, namespace)

    def describe(self, formula: str, feed: Feed, namespace: Namespace, categories: Collection[str]) -> Spec:
        terms = [patsy.Term([FedFactor(code) for code in codes]) for codes in self.terms(formula).values()]
        environment = patsy.EvalEnvironment([namespace])
        return patsy.design_matrix_builders([terms], lambda: iter([_data(feed, terms)]), environment, _KEEP_MISSING)[0]

    def build(self, spec: Spec, feed: Feed, namespace: Namespace) -> Array:
        return np.asarray(patsy.build_design_matrices([spec], _data(feed, spec.terms), _KEEP_MISSING)[0])

    def part(self, spec: Spec, terms: Collection[str]) -> Spec:
        return spec.subset([name for name in spec.term_names if name in terms])

    def term_expressions(self, spec: Spec) -> dict[str, list[str]]:
        return {term.name(): [factor.code for factor in term.factors] for term in spec.terms}

    def value(self, spec: Spec, code: str, variables: Namespace, namespace: Namespace) -> object:
        factor, info = next(pair for pair in spec.factor_infos.items() if pair[0].code == code)
        return factor.eval(info.state, variables)

    def levels(self, spec: Spec) -> dict[str, list[Hashable]]:
        infos = spec.factor_infos.items()
        return {factor.code: list(info.categories) for factor, info in infos if info.type == "categorical"}

    def term_columns(self, spec: Spec) -> dict[str, list[int]]:
        return {name: list(range(part.start, part.stop)) for name, part in spec.term_name_slices.items()}

    def transform_states(self, spec: Spec) -> Mapping[str, dict[str, object]]:
        return {
            f"{factor.code}#{name}": vars(transform)
            for factor, info in spec.factor_infos.items()
            for name, transform in info.state["transforms"].items()
        }
