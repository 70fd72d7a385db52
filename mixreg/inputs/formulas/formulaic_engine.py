"""Formulas read by formulaic, which is optional. Whatever touches a private name of formulaic is here."""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

import formulaic
import numpy as np
import pandas as pd
import statsmodels.formula
from formulaic.materializers import FactorValues, PandasMaterializer
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from formulaic.utils.layered_mapping import LayeredMapping
from formulaic.utils.stateful_transforms import stateful_eval
from interface_meta import override

from ...special.types import Array
from ..frames.types import Namespace
from .engine import Engine, Feed, Spec


def _layers(variables: Namespace, namespace: Namespace) -> LayeredMapping:
    """Where formulaic looks up a name, in order. Its own Q() fails on a name with a quote or a backslash."""
    return LayeredMapping(
        LayeredMapping(variables, name="data"),
        LayeredMapping({"Q": namespace.get("Q", variables.__getitem__)}, name="context"),
        LayeredMapping(namespace, name="context"),
        LayeredMapping(TRANSFORMS, name="transforms"),
    )


class _FedMaterializer(PandasMaterializer):
    """Formulaic's builder of designs, with each expression's variables and value passed through a `Feed`."""

    def __init__(self, feed: Feed, namespace: Namespace) -> None:
        super().__init__(pd.DataFrame(index=pd.RangeIndex(feed.count)), namespace)
        self.feed = feed

    @override
    def _evaluate_factor(self, factor: Factor, spec: Spec, drop_rows: set[int]) -> Any:
        if factor.eval_method != Factor.EvalMethod.LITERAL:
            self.layered_context = _layers(self.feed.variables(factor.expr), self.context)
        return super()._evaluate_factor(factor, spec, drop_rows)

    @override
    def _lookup(self, name: str) -> Any:
        value, variables = super()._lookup(name)
        return self.feed.finish(name, value), variables

    @override
    def _evaluate(self, expr: str, metadata: object, spec: Spec) -> Any:
        value, variables = super()._evaluate(expr, metadata, spec)
        return value if isinstance(value, FactorValues) else self.feed.finish(expr, value), variables


def _parsed(formula: str, ordering: str = "none") -> list[Term]:
    return list(formulaic.Formula(formula, _ordering=ordering))


def _ordered(formula: str, categories: Collection[str]) -> list[Term]:
    """The terms in the order that statsmodels gives them.

    By default that is patsy's: terms of factors alone come first, the others are grouped by their numeric part, and
    within each group interactions follow main effects.
    """
    if statsmodels.formula.options.ordering != "legacy":
        return _parsed(formula, statsmodels.formula.options.ordering)
    groups: dict[frozenset[str], list[Term]] = {frozenset(): []}
    for term in _parsed(formula):
        numeric = frozenset(factor.expr for factor in term.factors if term.degree and factor.expr not in categories)
        groups.setdefault(numeric, []).append(term)
    return [term for group in groups.values() for term in sorted(group, key=lambda term: term.degree)]


def _name(term: Term) -> str:
    return "Intercept" if term == "1" else str(term)


def _expressions(term: Term) -> list[str]:
    return [factor.expr for factor in term.factors if factor.eval_method != Factor.EvalMethod.LITERAL]


def _unwrapped(value: object) -> object:
    """An expression's value, without what formulaic has noted on it."""
    if not isinstance(value, FactorValues):
        return value
    if value.__formulaic_metadata__.kind == Factor.Kind.CATEGORICAL:
        return pd.Categorical(value.__wrapped__)
    return np.column_stack(list(value.values())) if isinstance(value, dict) else value.__wrapped__


class Formulaic(Engine):
    categorical = staticmethod(TRANSFORMS["C"])

    def terms(self, formula: str) -> dict[str, list[str]]:
        return {str(term): _expressions(term) for term in _parsed(formula)}

    def evaluator(self, code: str, namespace: Namespace, variables: Namespace) -> Callable[[Namespace], object]:
        state: dict[str, object] = {}

        def evaluate(given: Namespace) -> object:
            return _unwrapped(stateful_eval(code, _layers(given, namespace), None, state, None))

        evaluate(variables)  # a transform learns at its first call
        return evaluate

    def learn(self, formula: str, feed: Feed, namespace: Namespace, categories: Collection[str]) -> tuple[Spec, Array]:
        terms = formulaic.Formula(_ordered(formula, categories), _ordering="none")
        matrix: Any = _FedMaterializer(feed, namespace).get_model_matrix(terms, output="pandas", na_action="ignore")
        return matrix.model_spec, matrix.to_numpy(float)

    def build(self, spec: Spec, feed: Feed, namespace: Namespace) -> Array:
        return np.asarray(_FedMaterializer(feed, namespace).get_model_matrix(spec), float)

    def part(self, spec: Spec, terms: Collection[str]) -> Spec:
        return spec.subset(formulaic.Formula([x for x in spec.terms if _name(x) in terms], _ordering="none"))

    def term_expressions(self, spec: Spec) -> dict[str, list[str]]:
        return {_name(term): _expressions(term) for term in spec.terms}

    def value(self, spec: Spec, code: str, variables: Namespace, namespace: Namespace) -> object:
        if code in variables:
            return variables[code]
        return _unwrapped(stateful_eval(code, _layers(variables, namespace), None, spec.transform_state, spec))

    def levels(self, spec: Spec) -> dict[str, list[Hashable]]:
        states = spec.encoder_state.items()
        return {str(code): list(state["categories"]) for code, (_, state) in states if "categories" in state}

    def term_columns(self, spec: Spec) -> dict[str, list[int]]:
        return {_name(term): list(indices) for term, indices in spec.term_indices.items()}

    def transform_states(self, spec: Spec) -> Mapping[str, dict[str, object]]:
        return dict(spec.transform_state)
