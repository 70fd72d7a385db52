"""The skew-t's prior, and the densities and fragment of its message passing, as plain state."""

from ..bayes.auxiliary import Moments
from ..bayes.densities import Gaussian, InverseSqrtNadarajah, MoonRock, Scalar, SeaSponge
from ..bayes.priors import SkewTPrior
from ..bayes.skew_t_fragment import SkewTFragment
from .formats import State
from .pickling import register


def _prior_state(prior: SkewTPrior) -> State:
    return {
        "coef_mean": prior.coef_mean,
        "coef_sd": prior.coef_sd,
        "sigma_scale": prior.sigma_scale,
        "penalty_scale": prior.penalty_scale,
        "slant_mean": prior.slant_mean,
        "slant_sd": prior.slant_sd,
        "nu_shape": prior.nu_shape,
        "nu_rate": prior.nu_rate,
    }


def _prior_from(state: State) -> SkewTPrior:
    return SkewTPrior(
        coef_mean=state["coef_mean"],
        coef_sd=state["coef_sd"],
        sigma_scale=state["sigma_scale"],
        penalty_scale=state["penalty_scale"],
        slant_mean=state["slant_mean"],
        slant_sd=state["slant_sd"],
        nu_shape=state["nu_shape"],
        nu_rate=state["nu_rate"],
    )


def _gaussian_state(density: Gaussian) -> State:
    return {"mean": density.mean, "root": density.root, "entropy": density.entropy}


def _gaussian_from(state: State) -> Gaussian:
    density = Gaussian.__new__(Gaussian)
    density.mean = state["mean"]
    density.root = state["root"]
    density.entropy = state["entropy"]
    return density


def _register_scalar(kind: str, cls: type[Scalar]) -> None:
    register(kind, cls, lambda density: {"natural": density.natural}, lambda state: cls(state["natural"]))


def _fragment_state(fragment: SkewTFragment) -> State:
    return {
        "y": fragment._y,
        "design": fragment._design,
        "weights": fragment._weights,
        "root": fragment.root,
        "moments": None if fragment._moments is None else _moments_state(fragment._moments),
    }


def _fragment_from(state: State) -> SkewTFragment:
    fragment = SkewTFragment(state["y"], state["design"], freq_weights=state["weights"])
    fragment.root = state["root"]  # which also says which algorithm it runs
    fragment._moments = None if state["moments"] is None else _moments_from(state["moments"])
    return fragment


def _moments_state(moments: Moments) -> State:
    return {
        "square": moments.square,
        "cross": moments.cross,
        "inverse": moments.inverse,
        "log": moments.log,
        "bound": moments.bound,
    }


def _moments_from(state: State) -> Moments:
    return Moments(
        square=state["square"], cross=state["cross"], inverse=state["inverse"], log=state["log"], bound=state["bound"]
    )


register("skew-t prior", SkewTPrior, _prior_state, _prior_from)
register("Gaussian density", Gaussian, _gaussian_state, _gaussian_from)
_register_scalar("inverse square root Nadarajah density", InverseSqrtNadarajah)
_register_scalar("Sea Sponge density", SeaSponge)
_register_scalar("Moon Rock density", MoonRock)
register("skew-t fragment", SkewTFragment, _fragment_state, _fragment_from)
