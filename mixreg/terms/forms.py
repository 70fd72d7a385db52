"""The choices that a term such as ``s(x, z, k=8)`` makes, and the function that they give for some rows."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from itertools import combinations
from math import prod
from typing import TypeAlias

import numpy as np

from ..special.types import Array
from .curves import BASES, Curve, check_spacing
from .smooths import Smooth
from .tensors import Tensor
from .thin_plates import ThinPlate

Period: TypeAlias = tuple[float, float] | None
#: Some variables, which stand for a main effect or an interaction.
Part: TypeAlias = frozenset[str]


@dataclass(frozen=True)
class Form:
    #: The keyword of its basis.
    kind: str
    #: The code of each variable.
    variables: tuple[str, ...]
    #: The functions of each variable, the constant and the line included; or those of a whole isotropic surface.
    sizes: tuple[int, ...]
    periods: tuple[Period, ...]
    #: As in a `Curve`.
    direction: int = 0
    is_interaction: bool = False
    is_isotropic: bool = False

    @property
    def label(self) -> str:
        return f"{self.kind}({', '.join(self.variables)})"

    @property
    def width(self) -> int:
        """The most columns that one function has."""
        return prod(self.sizes) - 1

    @property
    def parts(self) -> set[Part]:
        """Its main effects and interactions. An isotropic surface cannot be split into such."""
        count = len(self.variables)
        orders = () if self.is_isotropic else range(count if self.is_interaction else 1, count + 1)
        return {frozenset(chosen) for order in orders for chosen in combinations(self.variables, order)}

    def learn(self, names: tuple[str, Hashable], values: Array, weights: Array, taken: Collection[Part]) -> Smooth:
        """The function for some weighted values, variables × rows, less the parts that other terms have `taken`."""
        if self.is_isotropic:
            for x in values:
                check_spacing(names[0], np.unique(x))
            return ThinPlate.learn(names, self.variables, self.sizes[0], values, weights)
        curves = {
            name: Curve.learn(BASES[self.kind], size, period, names, x, weights)
            for name, size, period, x in zip(self.variables, self.sizes, self.periods, values, strict=True)
        }
        if len(curves) == 1:
            return replace(curves[self.variables[0]], direction=self.direction)
        if not (parts := self.parts - set(taken)):
            raise ValueError(f"The formula has the smooth {names[0]} twice. Keep one.")
        return Tensor.learn(names, curves, parts, values, weights)
