"""Each row's auxiliary variables, with q(a1, a2) ∝ a2^η4 exp(η1 a1² + η2 |a1|/√a2 + η3/a2)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..distributions.natural_laws import InverseSqrtNadarajahLaw
from ..special import jet
from ..special.jet import Jet
from ..special.student import log_t_cdf
from ..special.types import Array

_STEP = 1 / 14
_NODES = np.arange(-62, 34) * _STEP


class Moments(NamedTuple):
    """E[a1²], E[|a1|/√a2], E[1/a2] and E[log a2]."""

    square: Array
    cross: Array
    inverse: Array
    log: Array
    #: The mean of the exponent of the joint q, plus the entropy: the row's share of the lower bound.
    bound: Array


def joint_moments(eta1: float, eta2: Array, eta3: Array, eta4: float) -> Moments:
    """Maestrini and Wand's Algorithm 1, in closed form."""
    k = -eta4 - 1
    rate = eta2**2 / (4 * eta1) - eta3
    pull = eta2 / np.sqrt(-2 * eta1)
    order = Jet.variable(k, 0)
    log_f = log_t_cdf(jet.sqrt(order) * (pull / np.sqrt(rate)), 2 * order)
    inverse = k / rate * np.exp(log_t_cdf(pull * np.sqrt((k + 1) / rate), 2 * k + 2) - log_f.value)
    edge = (
        special.poch(k, 0.5)
        / np.sqrt(np.pi * eta1 * eta3)
        * np.exp(k * np.log1p(-(pull**2) / (2 * -eta3)) - log_f.value)
    )
    cross = (edge - eta2 * inverse / eta1) / 2
    log_norm = np.log(2 * np.sqrt(-np.pi / eta1)) + special.gammaln(k) - k * np.log(rate) + log_f.value
    log = np.log(rate) - special.digamma(k) - log_f.grad[0]
    return Moments(-(1 + eta2 * cross) / (2 * eta1), cross, inverse, log, log_norm)


def factorised_moments(eta1: float, eta2: Array, eta3: Array, eta4: float, root: Array) -> tuple[Moments, Array]:
    """Algorithm 2: update q(a1) from `root` = E[1/√a2], and then q(a2). Also gives the new `root`."""
    sd = 1 / np.sqrt(-2 * eta1)
    centre = eta2 * root * sd  # |a1|/sd is a unit normal with this mean, cut off at 0
    kept = jet.log_ndtr(Jet.variable(centre, 0))
    size = sd * (centre + kept.grad[0])
    first = np.log(2 * sd * np.sqrt(2 * np.pi)) + centre**2 / 2 + kept.value - eta2 * root * size

    # q(a2) is inverse square root Nadarajah: v = 1/√a2 has log v with log-density 2k log v + b v + η3 v².
    k, b = -eta4 - 1, eta2 * size
    mode = InverseSqrtNadarajahLaw.inverse_root_mode(k, b, eta3)
    width = 2 / np.sqrt(2 * k - 2 * eta3 * mode**2)
    log_v = np.log(mode) + width * np.sinh(_NODES)[:, None]
    v, peak = np.exp(log_v), 2 * k * np.log(mode) + (b + eta3 * mode) * mode
    masses = np.exp(2 * k * log_v + (b + eta3 * v) * v - peak) * np.cosh(_NODES)[:, None]
    total = masses.sum(axis=0)
    new_root, inverse, log = (np.sum(masses * x, axis=0) / total for x in (v, v * v, -2 * log_v))
    second = peak + np.log(2 * total * width * _STEP)
    return Moments(sd * (sd + centre * size), size * new_root, inverse, log, first + second), new_root
