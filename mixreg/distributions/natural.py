"""The named distributions of variational messages. Their shapes are natural parameters."""

from typing import NoReturn

import numpy as np

from ..special.types import Array, Value
from .faces import Continuous, Domain
from .law import Law
from .natural_laws import InverseSqrtNadarajahLaw, MoonRockLaw, SeaSpongeLaw
from .supports import Support


class _OfMessages(Continuous):
    def fit(self, *args: object, **kwds: object) -> NoReturn:
        """Not offered, since scipy's generic search starts at shapes that give no density."""
        raise NotImplementedError(
            f"{self.name} describes a posterior, and has no fit to a sample. Use scipy.stats.fit, with bounds."
        )


class _InverseSqrtNadarajah(_OfMessages):
    """The inverse square root Nadarajah law, which a variance has in skew-t message passing.

    ``inverse_sqrt_nadarajah(eta1, eta2, eta3)`` has density proportional to x^η1 exp(η2/√x + η3/x) on x > 0, for
    η1 < -1 and η3 < 0. At η2 = 0 it is the inverse gamma law.
    """

    domains = (Domain("eta1", -np.inf, high=-1.0), Domain("eta2", -np.inf), Domain("eta3", -np.inf, high=0.0))
    lives_on = Support.POSITIVE

    def law(self, *shapes: Value) -> Law:
        return InverseSqrtNadarajahLaw.of(*shapes)


class _MoonRock(_OfMessages):
    """The Moon Rock law, which half the degrees of freedom have in skew-t message passing.

    ``moon_rock(eta1, eta2, eta3)`` has density proportional to (x^x/Γ(x))^η1 exp(η2 x) x^η3 on x > 0, for η1 ≥ 0,
    η1 + η2 < 0 and η1 + η3 > -1. The Moon Rock law proper has η3 = 0; other values carry a gamma prior's shape. At
    η1 = 0 it is the gamma law.
    """

    domains = (Domain("eta1", closed=True), Domain("eta2", -np.inf, high=0.0), Domain("eta3", -np.inf))
    lives_on = Support.POSITIVE

    def _argcheck(self, *shapes: Array) -> Array:
        first, second, third = shapes
        return super()._argcheck(*shapes) & (first < -second) & (first > -1 - third)

    def law(self, *shapes: Value) -> Law:
        return MoonRockLaw.of(*shapes)


class _SeaSponge(_OfMessages):
    """The Sea Sponge law, which the slant has in skew-t message passing.

    ``sea_sponge(eta1, eta2, eta3, eta4)`` has density proportional to (1 + x²)^η1 exp(η2 x² + η3 x√(1 + x²) + η4 x),
    for η2 < -|η3|. The Sea Sponge law proper has η4 = 0; other values carry a normal prior's mean. At η1 = η3 = 0 it
    is the normal law.
    """

    domains = (
        Domain("eta1", -np.inf),
        Domain("eta2", -np.inf, high=0.0),
        Domain("eta3", -np.inf),
        Domain("eta4", -np.inf),
    )
    lives_on = Support.REAL

    def _argcheck(self, *shapes: Array) -> Array:
        return super()._argcheck(*shapes) & (shapes[1] < -np.abs(shapes[2]))

    def law(self, *shapes: Value) -> Law:
        return SeaSpongeLaw.of(*shapes)


inverse_sqrt_nadarajah = _InverseSqrtNadarajah(name="inverse_sqrt_nadarajah")
moon_rock = _MoonRock(name="moon_rock")
sea_sponge = _SeaSponge(name="sea_sponge")
