"""A posterior, held as draws."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..exceptions import probability, warn, whole_number
from ..special.types import Array, Seed
from ..tables import Panel, PanelSummary, interval_header, number
from .arviz_export import ArvizData, export
from .diagnostics import effective_size, r_hat


class Posterior:
    """Draws from a posterior, with their summaries.

    Attributes
    ----------
    mean : Series
        Each parameter's posterior mean.
    std : Series
        Each parameter's posterior standard deviation.
    converged : bool
        Whether the method's own checks passed. If not, it warned, and the summary says why.
    """

    def __init__(self, states: Array, names: Sequence[str], title: str, markov: bool) -> None:
        self._states = states  # chains × draws × parameters
        self._names = list(names)
        self._title = title
        self._markov = markov
        self._flat = pd.DataFrame(states.reshape(-1, len(names)), columns=self._names)
        self._notes: list[str] = []
        self.mean, self.std = self._flat.mean(), self._flat.std()
        self.converged = True

    def _fail(self, reason: str) -> None:
        self.converged = False
        self._notes.append(reason)
        warn(reason, ConvergenceWarning)

    def _check_chains(self) -> None:
        if self.rhat.max() > 1.05 or self.ess.min() < 100:
            self._fail(
                f"The chains have not converged: R-hat is up to {self.rhat.max():.3f} and the least effective sample "
                f"size is {self.ess.min():.0f}. Ask for more draws."
            )

    @property
    def draws(self) -> dict[str, Array]:
        """Each parameter's draws, chains × draws."""
        return {name: self._states[:, :, j].copy() for j, name in enumerate(self._names)}

    @cached_property
    def rhat(self) -> pd.Series:
        """Rank-normalised split R-hat; NaN where the draws are not a Markov chain."""
        return pd.Series({name: r_hat(x) if self._markov else np.nan for name, x in self.draws.items()})

    @cached_property
    def ess(self) -> pd.Series:
        """Bulk effective sample sizes; NaN where the draws are not a Markov chain."""
        return pd.Series({name: effective_size(x) if self._markov else np.nan for name, x in self.draws.items()})

    def sample(self, size: int, rng: Seed = None) -> pd.DataFrame:
        """`size` of the draws, chosen at random; with repeats only if there are fewer than that."""
        size = whole_number(size, "size")
        rows = np.random.default_rng(rng).choice(len(self._flat), size, replace=size > len(self._flat))
        return self._flat.iloc[rows].reset_index(drop=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Equal-tailed credible intervals of level 1 - `alpha`."""
        alpha = probability(alpha, "alpha")
        return self._flat.quantile([alpha / 2, 1 - alpha / 2]).T.set_axis(["lower", "upper"], axis=1)

    def summary(self, alpha: float = 0.05) -> PanelSummary:
        """Means, standard deviations, credible intervals and diagnostics."""
        table = pd.concat([self.mean, self.std, self.conf_int(alpha)], axis=1)
        header = ["", "mean", "std", *interval_header(alpha)]
        rows = [[name, number(mean, 4), *map(number, rest)] for name, mean, *rest in table.itertuples()]
        if self._markov:
            header += ["R-hat", "ESS"]
            rows = [[*row, f"{r:.3f}", f"{n:.0f}"] for row, r, n in zip(rows, self.rhat, self.ess, strict=True)]
        return PanelSummary([Panel(rows, "l" + "r" * (len(header) - 1), header, self._title)], self._notes)

    def to_arviz(self) -> ArvizData:
        """The draws, as an `InferenceData` under ArviZ 0.x and a `DataTree` under 1.x. It holds no data."""
        return export(self.draws, [], None, self._description)

    @property
    def _description(self) -> dict[str, str]:
        return {"method": self._title, "notes": " ".join(self._notes)}


def chain_posterior(states: Array, names: Sequence[str], title: str) -> Posterior:
    """The posterior of Markov chains, with a warning if they have not mixed."""
    posterior = Posterior(states, names, title, markov=True)
    posterior._check_chains()
    return posterior
