"""The densities at which message passing ended, in the user's units: as plain state, and as distributions."""

import numpy as np
from scipy import stats

from ...bayes.densities import InverseSqrtNadarajah, MoonRock, SeaSponge, frozen_normal
from ...bayes.vmp import Graph
from ...inputs.bayesian import Standardised
from ...storage.formats import State


def mean_field_state(graph: Graph, setup: Standardised) -> State:
    """The coefficients' mean and a root of their covariance, and the natural parameters of everything else."""
    theta, fixed = graph.theta.q, setup.regression.fixed
    names = ["sigma2", *(f"var_{term.label}" for term in setup.terms.every_term)]
    to_users = setup.unit ** np.arange(3)  # a variance grows by unit², so its statistics 1/√x and 1/x shrink
    variances = (node.q.natural * to_users for node in (graph.variance, *graph.penalties))
    return {
        "mean": setup.origin + setup.to_raw @ theta.mean[fixed],
        "root": setup.to_raw @ theta.root[fixed],
        "variances": dict(zip(names, variances, strict=True)),
        "slant": graph.slant.q.natural,
        "nu": graph.nu.q.natural,
    }


def q_densities(state: State | None) -> dict[str, stats.distributions.rv_frozen]:
    """The frozen distributions of a `mean_field_state`."""
    if state is None:
        raise ValueError(
            "This posterior holds no q-densities: it was refined, or sampled by MCMC, or saved by a release that did "
            "not keep them. Run fit_vmp(refine=False)."
        )
    return {
        "coefficients": frozen_normal(state["mean"], state["root"]),
        **{name: InverseSqrtNadarajah.frozen(natural) for name, natural in state["variances"].items()},
        "slant": SeaSponge.frozen(state["slant"]),
        "nu": MoonRock.frozen(state["nu"]),
    }
