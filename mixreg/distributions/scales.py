"""The GIG laws of mean 1 that a latent scale can have. Arguments may be jets."""

from ..special import jet
from ..special.gig import GIG
from ..special.types import Value


def gamma_scale(lam: Value) -> GIG:
    """GIG(λ, 2λ, 0)."""
    return GIG(0.0, lam, 0.0)


def invgamma_scale(excess: Value) -> GIG:
    """GIG(-λ, 0, 2(λ-1)), for `excess` = λ - 1."""
    return GIG(-jet.log1p(1 / excess), 0.0, excess + 1)


def invgauss_scale(lam: Value) -> GIG:
    """GIG(-1/2, λ, λ)."""
    return GIG.balanced(-0.5, lam)


def recipinvgauss_scale(excess: Value) -> GIG:
    """GIG(1/2, λ/(λ-1), 1/(λ(λ-1))), for `excess` = λ - 1."""
    return GIG.balanced(0.5, 1 / excess).scaled(-jet.log1p(excess))


def gig_scale(lam: Value, p: Value) -> GIG:
    """GIG(p, λR, λ/R), with R = K_(p+1)(λ)/K_p(λ)."""
    law = GIG.balanced(p, lam)
    return law.scaled(-law.log_moment(1))
