"""The baselines of a comparison."""

from typing import Unpack

from ..families.classical import Classical
from ..inputs.datasets.options import Options
from ..inputs.frames.types import Matrix, Vector
from .base import MixregModel


class ClassicalModel(MixregModel, kind="ClassicalModel"):
    """Gamma, lognormal, beta, normal or Poisson regression, by full maximum likelihood."""

    def __init__(self, endog: Vector, exog: Matrix | None = None, *, law: str, **options: Unpack[Options]) -> None:
        super().__init__(Classical(law, is_baseline=True), endog, exog, options, law=law)
