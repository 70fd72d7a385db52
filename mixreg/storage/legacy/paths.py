"""Every class path that a released pickle names. No class or module has to stay where this table has it."""

import importlib
import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType

from ..formats import State
from ..migrations.stand_ins import StandIn, add_gate, stand_in, tuple_stand_in
from ..pickling import KINDS, restore
from . import objects

#: The objects that users held: the kind of each, and what gives its state.
_HELD: dict[str, tuple[str, Callable[[StandIn], State]]] = {
    "bayes.densities.Gaussian": ("Gaussian density", objects.gaussian),
    "bayes.densities.InverseSqrtNadarajah": ("inverse square root Nadarajah density", objects.scalar_density),
    "bayes.densities.MoonRock": ("Moon Rock density", objects.scalar_density),
    "bayes.densities.SeaSponge": ("Sea Sponge density", objects.scalar_density),
    "bayes.posterior.Posterior": ("posterior", objects.posterior),
    "bayes.priors.SkewTPrior": ("skew-t prior", objects.prior),
    "bayes.skew_t_fragment.SkewTFragment": ("skew-t fragment", objects.fragment),
    "distributions.named._Gig": ("gig distribution", objects.distribution),
    "distributions.named._IGaGa": ("iga_ga distribution", objects.distribution),
    "distributions.named._IGauGa": ("igau_ga distribution", objects.distribution),
    "distributions.named._Nig": ("nig distribution", objects.distribution),
    "distributions.named._NormalGamma": ("normal_gamma distribution", objects.distribution),
    "distributions.named._Pig": ("pig distribution", objects.distribution),
    "distributions.named._PoissonIG": ("poisson_ig distribution", objects.distribution),
    "distributions.named._RIGauGa": ("rigau_ga distribution", objects.distribution),
    "distributions.named._SkewT": ("skew_t distribution", objects.distribution),
    "distributions.natural._InverseSqrtNadarajah": ("inverse_sqrt_nadarajah distribution", objects.distribution),
    "distributions.natural._MoonRock": ("moon_rock distribution", objects.distribution),
    "distributions.natural._SeaSponge": ("sea_sponge distribution", objects.distribution),
    "inference.likelihood_ratio.HypothesisTest": ("hypothesis test", objects.hypothesis_test),
    "models.bayesian.SkewTPosterior": ("skew-t posterior", objects.skew_t_posterior),
    "models.frozen._FittedContinuous": ("fitted distribution", objects.fitted_distribution),
    "models.frozen._FittedDiscrete": ("fitted distribution", objects.fitted_distribution),
    "models.margins.MarginalEffects": ("marginal effects", objects.marginal_effects),
    "models.predictions.PredictionResults": ("predictions", objects.predictions),
    "models.residuals.Influence": ("influence", objects.influence),
    "results.frozen._FittedContinuous": ("fitted distribution", objects.fitted_distribution),
    "results.frozen._FittedDiscrete": ("fitted distribution", objects.fitted_distribution),
    "stats.comparison.Comparison": ("comparison", objects.comparison),
    "stats.comparison.VuongResult": ("Vuong test", objects.vuong_test),
    "stats.pig_tests.PIGTestResult": ("PIG test", objects.pig_test),
    "stats.vuong.VuongResult": ("Vuong test", objects.vuong_test),
    "tables.PanelSummary": ("summary", objects.summary),
}
#: The classes and functions that those held. They stay inert.
_PARTS = {
    "bayes.priors": ["Regression"],
    "families.averaged": ["OverEffects"],
    "families.base": ["Limit", "Parameter"],
    "families.classical": ["Classical"],
    "families.counts": ["MixedPoisson"],
    "families.gega": ["GeGa"],
    "families.masses": ["WithMasses"],
    "families.mixing": [
        *objects.MIXINGS,
        "Edge",
        "_chi_square",
        "_gamma_edge",
        "_heavy_edge",
        "_inverse_gamma_edge",
        "_inverse_gamma_of_order",
    ],
    "families.nef": ["NEF"],
    "families.pig": ["PIGFamily"],
    "families.skew_t": ["SkewTFamily"],
    "fitting.basis": ["Basis"],
    "fitting.problem": ["Problem"],
    "fitting.rows": ["Block", "MemoryRows", "NoRows"],
    "inference.quantities": ["Quantity"],
    "inputs.links": ["OtherLink"],
    "models.bayesian": ["Setup"],
    "models.links": ["OtherLink"],
    "models.new_rows": ["NewRows"],
    "models.smooths": ["RandomIntercepts", "Spline"],
}
#: The named tuples that those held. They come as plain tuples.
_TUPLES = ["bayes.auxiliary.Moments", "distributions.faces.Domain", "fitting.problem.Constraints", "tables.Panel"]
#: The paths at which the API reference of a release showed some kinds, so that programs may import them from there.
_DOCUMENTED = {
    "results.averages.AveragePredictions": "average predictions",
    "results.marginal_means.MarginalMeans": "marginal means",
    "results.margins.MarginalEffects": "marginal effects",
    "results.posterior.SkewTPosterior": "skew-t posterior",
    "results.predictions.PredictionResults": "predictions",
    "results.residuals.Influence": "influence",
}


def open_old_paths() -> None:
    """Let `pickle.load` find every old path. Call it once the whole package is imported."""
    for path, (kind, convert) in _HELD.items():
        _provide_class(path, KINDS[kind].cls, partial(_successor, kind, convert))
    for module, names in _PARTS.items():
        for name in names:
            _provide_class(f"{module}.{name}", object, None)
    for path in _TUPLES:
        _fill(path, tuple_stand_in(lambda *fields: fields))
    _fill("stats.monte_carlo.PowerResult", tuple_stand_in(partial(_successor, "power", objects.power)))
    for path, kind in _DOCUMENTED.items():
        _fill(path, KINDS[kind].cls)
    _fill("models.saving.restore", restore)
    _fill("models.results.MixregResults", KINDS["results"].cls)
    _fill("models.results.MixregResultsWrapper", KINDS["labelled results"].cls)


def _successor(kind: str, convert: Callable[..., State], *old: object) -> object:
    return KINDS[kind].read(convert(*old))


def _fill(path: str, value: object) -> None:
    """Put something at a path, if that is free."""
    module, _, name = path.rpartition(".")
    vars(_module(f"mixreg.{module}")).setdefault(name, value)


def _provide_class(path: str, becomes: type, successor: Callable[[StandIn], object] | None) -> None:
    """Put a stand-in at a path that is free, or send old pickles to one from the class that lives there."""
    module, _, name = path.rpartition(".")
    live = getattr(_module(f"mixreg.{module}"), name, None)
    if isinstance(live, type):
        add_gate(live, stand_in(name, live, successor))
    else:
        _fill(path, stand_in(name, becomes, successor))


def _module(name: str) -> ModuleType:
    """The module of that name, or an empty one if it has gone."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
    sys.modules[name] = ModuleType(name)
    return sys.modules[name]
