"""The named distributions as plain state. scipy pickles a frozen one as its arguments and one of these."""

from copy import deepcopy
from typing import TypeAlias

from .. import distributions
from ..distributions.faces import Continuous, Discrete
from .formats import State
from .pickling import register

Distribution: TypeAlias = Continuous | Discrete


def settings_state(distribution: Distribution) -> State:
    """What scipy lets a user set on any distribution. As in scipy, a copy carries on a random stream of its own."""
    return {
        "name": distribution.name,
        "badvalue": distribution.badvalue,
        "random_state": deepcopy(distribution.random_state),
    }


def with_settings(distribution: Distribution, state: State) -> Distribution:
    distribution.name = state["name"]
    distribution.badvalue = state["badvalue"]
    distribution.random_state = state["random_state"]
    return distribution


def _register_named(name: str) -> None:
    cls = type(getattr(distributions, name))
    register(f"{name} distribution", cls, settings_state, lambda state: with_settings(cls(name=name), state))


for _name in distributions.__all__:
    _register_named(_name)
