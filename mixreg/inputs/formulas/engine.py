"""What mixreg needs of a formula engine.

A formula's terms are products of *expressions*: pieces of code such as ``x``, ``C(g)`` or ``np.log(t)``. The engine
parses the formula, runs each expression, and names and codes the columns. We choose what each expression sees, and
tidy what it gives, through a `Feed`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, TypeAlias

from ...special.types import Array
from ..frames.types import Namespace

#: An engine's own description of a design: patsy's DesignInfo or formulaic's ModelSpec.
Spec: TypeAlias = Any


class Feed(ABC):
    """Some rows, as each expression should see them."""

    count: int

    @abstractmethod
    def variables(self, code: str) -> dict[str, object]:
        """The columns that an expression uses, by name."""

    @abstractmethod
    def finish(self, code: str, value: object) -> object:
        """An expression's value, as the engine should code it."""


class Engine(ABC):
    """Patsy or formulaic."""

    #: The engine's own C().
    categorical: Callable[..., object]

    @abstractmethod
    def terms(self, formula: str) -> dict[str, list[str]]:
        """The code of the expressions in each term, without running any."""

    @abstractmethod
    def evaluator(self, code: str, namespace: Namespace, variables: Namespace) -> Callable[[Namespace], object]:
        """One expression as a function of its variables, with any stateful transform learnt on these."""

    @abstractmethod
    def learn(self, formula: str, feed: Feed, namespace: Namespace, categories: Collection[str]) -> tuple[Spec, Array]:
        """The description of a formula's design, and that design, rows × columns.

        `categories` holds the expressions whose values are labels.
        """

    @abstractmethod
    def build(self, spec: Spec, feed: Feed, namespace: Namespace) -> Array:
        """The design of other rows, rows × columns."""

    @abstractmethod
    def part(self, spec: Spec, terms: Collection[str]) -> Spec:
        """The description of some of the terms, named as in `term_columns`, coded as they are in the whole."""

    @abstractmethod
    def term_expressions(self, spec: Spec) -> dict[str, list[str]]:
        """The code of the expressions in each term, named as in `term_columns`."""

    @abstractmethod
    def value(self, spec: Spec, code: str, variables: Namespace, namespace: Namespace) -> object:
        """One expression, with its transforms as they were learnt, and before any coding."""

    def describe(self, formula: str, feed: Feed, namespace: Namespace, categories: Collection[str]) -> Spec:
        """`learn`, without the design."""
        return self.learn(formula, feed, namespace, categories)[0]

    @abstractmethod
    def levels(self, spec: Spec) -> dict[str, list[Hashable]]:
        """The levels of each expression that was coded as a factor."""

    @abstractmethod
    def term_columns(self, spec: Spec) -> dict[str, list[int]]:
        """The columns of each term. The constant's is "Intercept"."""

    @abstractmethod
    def transform_states(self, spec: Spec) -> Mapping[str, dict[str, object]]:
        """What each stateful transform has learnt, under "code" or "code#name". The values can be changed in place."""
