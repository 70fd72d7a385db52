"""What a Bayesian skew-t fit offers."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Self, Unpack, cast

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning

from ...bayes.arviz_export import ArvizData, GroupEffects, Observed, export
from ...bayes.posterior import Posterior
from ...distributions.skew_t_law import SkewT
from ...exceptions import probability, warn
from ...graphics import plots
from ...inputs.bayesian import BayesianTerms
from ...inputs.frames.columns import as_floats, as_frame
from ...inputs.frames.types import NewData, Vector
from ...inputs.other_rows.new_rows import NewRows, RowKeywords
from ...special.types import Array, Seed
from ...storage import posteriors
from ...storage.formats import State
from ...storage.pickling import Saved, Scope, from_state, state_of
from ..fitted import Model
from . import mean_field

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from scipy.stats.distributions import rv_frozen

_ROWS_AT_ONCE = 500


class SkewTPosterior(Saved, Posterior, kind="skew-t posterior"):
    """The posterior of a skew-t regression: its coefficients, `sigma`, `slant`, `nu`, and each penalty's `sd_…`.

    Attributes
    ----------
    elbo : ndarray
        After `fit_vmp`, the evidence lower bound at each sweep.
    diagnostics : dict
        After `fit_vmp`: "sweeps" and "refined"; and of the refinement, "ess", "proposals" and "pareto_k".
    """

    elbo: Array
    _mean_field: State | None = None

    def __init__(
        self, model: Model, terms: BayesianTerms, states: Array, effects: list[Array], title: str, markov: bool
    ) -> None:
        names = [*terms.names, "sigma", "slant", "nu", *(f"sd_{term.label}" for term in terms.every_term)]
        if len(set(names)) < len(names):
            raise ValueError(f"Two parameters would have one name, among {names}. Rename the column.")
        super().__init__(states, names, title, markov)
        self._model, self._terms, self._effects = model, terms, effects
        self.diagnostics: dict[str, float] = {}

    def _state(self, scope: Scope) -> State:
        return posteriors.posterior_state(self) | {
            "model": state_of(cast(Saved, self._model), scope),
            "terms": posteriors.terms_state(self._terms),
            "effects": self._effects,
            "reports": {"elbo": getattr(self, "elbo", None), "diagnostics": self.diagnostics},
            "mean_field": self._mean_field,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        posterior = cls.__new__(cls)
        posteriors.fill_posterior(posterior, state)
        posterior._model = from_state(state["model"])
        posterior._terms = posteriors.terms_from(state["terms"], posterior._model.specification)
        posterior._effects, posterior._mean_field = state["effects"], state["mean_field"]
        posterior.diagnostics = state["reports"]["diagnostics"]
        if state["reports"]["elbo"] is not None:
            posterior.elbo = state["reports"]["elbo"]
        return posterior

    def q_densities(self) -> dict[str, rv_frozen]:
        """After ``fit_vmp(refine=False)``, the mean-field densities as frozen distributions, in the data's units.

        The keys are "coefficients" (jointly normal, in the order of `mean`), "sigma2", "slant", "nu", and a variance
        "var_…" for each penalty's `sd_…`.
        """
        return mean_field.q_densities(self._mean_field)

    def plot_marginals(
        self, names: list[str] | str | None = None, ax: Sequence[Axes] | None = None, *, label: str | None = None
    ) -> Figure:
        """The density of each parameter, one to an axes. Pass an earlier figure's `axes` to lay posteriors together."""
        if names is None:
            names = self._names
        elif isinstance(names, str):
            names = [names]
        if unknown := [name for name in names if name not in self._names]:
            raise ValueError(f"There is no parameter {unknown[0]!r}. The parameters are {self._names}.")
        across = min(len(names), 3)
        figure, axes = plots.canvas(ax, math.ceil(len(names) / across), across, len(names))
        for name, one in zip(names, axes, strict=False):
            plots.marginal(one, self._flat[name].to_numpy(), name, label)
        if label is not None:
            axes[0].legend(frameon=False, fontsize=8)
        return figure

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each random effect, the mean and standard deviation of every group's."""
        return {
            name: pd.DataFrame({"mean": draws.mean(axis=0), "std": draws.std(axis=0)}, levels)
            for name, levels, draws in self._group_draws()
        }

    def _group_draws(self) -> list[tuple[str, pd.Index, Array]]:
        """The name, levels and draws of each penalised term that is a random effect, and not a curve."""
        return [
            (term.label, term.levels, draws)
            for term, draws in zip(self._terms.every_term, self._effects, strict=True)
            if term.levels is not None
        ]

    def _penalised_columns(self, exog: NewData | None, given: Mapping[str, Vector] | None) -> Mapping[str, Vector]:
        """Where the rows asked about have their values for the penalised terms."""
        if exog is None:
            return self._terms.columns
        if given is None:
            has_names = self._model.specification.dataset.formula is not None or isinstance(exog, pd.DataFrame)
            given = as_frame(exog) if has_names else {}
        splines = [term.name for term in self._terms.penalised if term.levels is None]
        if absent := [name for name in splines if name not in given]:
            raise ValueError(f"The new rows lack the splines' columns {absent}. Add them, or pass columns=.")
        return given

    def _design(self, rows: NewRows, columns: Mapping[str, Vector]) -> Array:
        """The rows' columns for the coefficients, and then for each penalised term."""
        keep = slice(None) if rows.complete is None else rows.complete
        problem = self._model.specification.problem
        parts = [np.asarray(rows.block.designs[0])[~problem.penalised[problem.slices[0]]].T]
        parts += [as_floats(pd.Series(columns[name]), name)[keep] for name in self._terms.lines]
        for term, draws in zip(self._terms.penalised, self._effects, strict=False):
            if term.name in columns:
                parts.append(term.design(pd.Series(columns[term.name]))[keep])
            else:  # a typical group
                parts.append(np.zeros((rows.block.y.size, draws.shape[1])))
        design = np.column_stack([*parts, *(term.design(rows.block) for term in self._terms.of_formula)])
        return np.where(np.isinf(design), np.nan, design)

    def _coefficients(self) -> Array:
        """Those of `_design`'s columns: draws × columns."""
        return np.hstack([self._flat.to_numpy()[:, : len(self._terms.names)], *self._effects])

    def _errors(self) -> SkewT:
        """For each draw, the law of a response less its location."""
        flat = self._flat
        return SkewT(0.0, np.log(flat["sigma"].to_numpy()), flat["slant"].to_numpy(), flat["nu"].to_numpy())

    def _beyond_location(self, which: str, q: float | None, rng: Seed) -> Array:
        """For each draw, how far the quantity lies above the location."""
        flat, errors = self._flat, self._errors()
        with np.errstate(all="ignore"):
            if which == "quantile":
                return errors.quantile(np.full(len(flat), probability(q, "q, which is one number here,")))
            if which == "response":
                return errors.draw(np.random.default_rng(rng), len(flat))
            return errors.mean() if which == "mean" else np.zeros(len(flat))

    def predict(
        self,
        exog: NewData | None = None,
        *,
        which: str = "mean",
        q: float | None = None,
        alpha: float = 0.05,
        columns: Mapping[str, Vector] | None = None,
        rng: Seed = None,
        transform: bool = True,
        **rows: Unpack[RowKeywords],
    ) -> pd.DataFrame:
        """Each row's posterior median, as `estimate`, between the `lower` and `upper` ends of a credible band.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows, as for a fit's `predict`. Without a random intercept's column, they are of a typical group.
        which : {"mean", "linear", "quantile", "response"}
            "linear" is the location, "quantile" needs `q`, and "response" is a new observation, drawn with `rng`.
        alpha : float
            The band has level 1 - `alpha`.
        columns : dict, optional
            The new rows' values for penalised terms that `exog` does not hold by name.
        transform : bool
            As in a fit's `predict`.
        **rows
            Such as `offset`, as in a fit's `predict`. There is no `random`.
        """
        tail = probability(alpha, "alpha") / 2
        if which not in ("mean", "linear", "quantile", "response") or (which == "quantile") != (q is not None):
            raise ValueError("which must be 'mean', 'linear', 'response', or 'quantile' together with q=.")
        shift = self._beyond_location(which, q, rng)
        if (undefined := np.isnan(shift)).mean() > tail:
            message = f"{undefined.mean():.0%} of the posterior has nu <= 1 and so no mean. Use which='quantile'."
            if undefined.mean() > 0.5:
                raise ValueError(message)
            warn(message, ModelWarning)
        if "random" in rows:
            raise TypeError("A posterior takes no random=. Leave a group's column out to predict for a typical group.")
        new = self._model.specification.rows(exog, transform, rows | {"random": "present"})
        design = self._design(new, self._penalised_columns(exog, columns))
        draws = self._coefficients()[~undefined]
        bands = [
            np.quantile(part @ draws.T + shift[~undefined], [0.5, tail, 1 - tail], axis=1).T
            for part in np.array_split(design, 1 + len(design) // _ROWS_AT_ONCE)
        ]
        offset = 0.0 if new.block.offset is None else new.block.offset[:, None]
        return pd.DataFrame(new.spread(np.vstack(bands) + offset), new.index, ["estimate", "lower", "upper"])

    def to_arviz(self, *, log_likelihood: bool = True) -> ArvizData:
        """The draws, the responses and their log-likelihood: an `InferenceData` under ArviZ 0.x, else a `DataTree`.

        The posterior has each parameter, and each random effect as `effect_…`. The log-likelihood is given those
        effects, so `arviz.loo` judges a new observation of a known group. A row of frequency w appears w times.

        Parameters
        ----------
        log_likelihood : bool
            False leaves it out, and repeats no row. It takes 8 bytes for each draw and observation, and needs
            frequencies that are whole numbers.
        """
        if log_likelihood and not self._markov and not self.diagnostics.get("refined"):
            warn(
                "These draws are the raw mean-field approximation, so leave-one-out from them is not the model's. Use "
                "a refined fit or fit_mcmc(), or pass log_likelihood=False.",
                ModelWarning,
            )
        effects = [
            GroupEffects(name, levels, draws.reshape(*self._states.shape[:2], -1))
            for name, levels, draws in self._group_draws()
        ]
        dataset = self._model.specification.dataset
        rows = self._model.specification.rows()
        log_density = self._log_density(rows) if log_likelihood else None
        frequencies = rows.block.weighted(1.0)
        observed = Observed(dataset.response, dataset.y, dataset.selection.labels, frequencies, log_density)
        return export(self.draws, effects, observed, self._description)

    def _log_density(self, rows: NewRows) -> Callable[[Array], Array]:
        """The function from indices among the fit's own rows to their log-densities, draws × rows."""
        design = self._design(rows, self._terms.columns)
        coefficients = self._coefficients()
        errors = self._errors()
        y = rows.block.y if rows.block.offset is None else rows.block.y - rows.block.offset

        def log_density(indices: Array) -> Array:
            return np.transpose(errors.logpdf(y[indices, None] - design[indices] @ coefficients.T))

        return log_density
