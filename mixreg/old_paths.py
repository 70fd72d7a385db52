"""The import paths that pickles of format 1 name, and that have since moved. Importing this module restores them.

Format 1 pickled some objects as their attributes. Such an object is read into a stand-in, which then turns itself into
today's. The classes of `families`, `fitting` and `Quantity` that they held must stay where they are.
"""

import sys
from collections.abc import Callable
from types import ModuleType, SimpleNamespace

from .inference.quantities import Quantity
from .inputs.bayesian import BayesianTerms
from .inputs.bayesian_terms import RandomIntercepts
from .inputs.links import OtherLink
from .inputs.new_rows import NewRows
from .inputs.splines import Spline
from .results import frozen
from .results.margins import EffectLabels, MarginalEffects
from .results.posterior import SkewTPosterior
from .results.predictions import PredictionResults
from .results.residuals import Influence
from .results.results import MixregResults, MixregResultsWrapper
from .storage.formats import State
from .storage.pickling import restore


def _stand_in(convert: Callable[..., object]) -> type:
    """A class whose instances, on being given their pickled attributes, become what `convert` makes of them."""

    class StandIn:
        def __setstate__(self, state: object) -> None:
            new = convert(state)
            self.__class__, self.__dict__ = type(new), vars(new)  # type: ignore[assignment]

    return StandIn


def _marginal_effects(old: State) -> MarginalEffects:
    fit = old["_fit"]._fit
    labels = EffectLabels(old["names"], old["_method"], old["_at"], old["_quantity"].which, fit.model.endog_names)
    return MarginalEffects(old["margeff"], old.get("margeff_cov"), fit.reference, labels)


def _predictions(old: State) -> PredictionResults:
    fit, asked, rows = old["_fit"]._fit, old["_quantity"], old["_rows"]
    quantity = Quantity(fit.estimate.problem, asked.which, asked.level, asked.bound)
    return PredictionResults(fit, NewRows(rows.block, rows.complete, rows.index), quantity)


def _skew_t_posterior(versioned: tuple[int, State]) -> SkewTPosterior:
    _, old = versioned
    setup = old["_setup"]
    penalised = [
        Spline(term.name, term.low, term.range, term.knots, term.coefficients)
        if hasattr(term, "knots")
        else RandomIntercepts(term.name, term.levels)
        for term in setup.terms
    ]
    terms = BayesianTerms(setup.names, setup.lines, penalised, setup.columns)
    new = SkewTPosterior(setup.model, terms, old["_states"], old["_effects"], old["_title"], old["_markov"])
    kept = "mean", "std", "converged", "_notes", "diagnostics", "elbo"
    vars(new).update({name: old[name] for name in kept if name in old})
    return new


_MOVED: dict[str, dict[str, object]] = {
    "saving": {"restore": restore},
    "results": {"MixregResults": MixregResults, "MixregResultsWrapper": MixregResultsWrapper},
    "frozen": {"_FittedContinuous": frozen._FittedContinuous, "_FittedDiscrete": frozen._FittedDiscrete},
    "links": {"OtherLink": OtherLink},
    "new_rows": {"NewRows": SimpleNamespace},
    "smooths": {"Spline": SimpleNamespace, "RandomIntercepts": SimpleNamespace},
    "bayesian": {"Setup": SimpleNamespace, "SkewTPosterior": _stand_in(_skew_t_posterior)},
    "margins": {"MarginalEffects": _stand_in(_marginal_effects)},
    "predictions": {"PredictionResults": _stand_in(_predictions)},
    "residuals": {"Influence": _stand_in(lambda old: Influence(old["_fit"]._fit))},
}

for _name, _contents in _MOVED.items():
    _module = sys.modules[f"mixreg.models.{_name}"] = ModuleType(f"mixreg.models.{_name}")
    vars(_module).update(_contents)
