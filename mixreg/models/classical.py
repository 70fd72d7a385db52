"""The baselines of a comparison."""

from typing import Any, Unpack

from ..families.classical import Classical
from .base import MixregModel, Options


class ClassicalModel(MixregModel):
    """Gamma, lognormal, beta, normal or Poisson regression, by full maximum likelihood."""

    def __init__(self, endog: Any, exog: Any = None, *, law: str, **options: Unpack[Options]) -> None:
        self.law = law
        super().__init__(Classical(law), endog, exog, options)
