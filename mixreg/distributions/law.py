"""What every law offers, whether it serves a regression's rows or a scipy distribution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..special.types import Array, Value


@dataclass(frozen=True)
class Law(ABC):
    """A law for each row. Fields are scalars or 1-d arrays; `logpdf` also takes them as jets."""

    @abstractmethod
    def logpdf(self, y: Array) -> Value:
        """The log-density, or log-probability, of values inside the support."""

    @abstractmethod
    def mean(self) -> Value:
        """E[y]."""

    @abstractmethod
    def var(self) -> Value:
        """Var y."""

    def latent_scale(self, y: Array) -> Value:
        """E[τ | y], which is 1 for a law without a latent scale."""
        return 1.0
