"""The statsmodels face of a family: every model is this class with a family plugged in."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self, TypedDict

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel
from statsmodels.genmod.families import links
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .. import compat
from ..exceptions import LimitWarning
from ..families.base import Family
from ..families.masses import WithMasses
from ..fitting import methods
from ..fitting.estimate import Estimate
from ..fitting.problem import Constraints, Problem
from ..fitting.rows import MemoryRows, Rows
from ..fitting.sweep import Sums, Sweep, evaluate
from ..inference.likelihood_ratio import restrict
from ..inputs import checks, formulas, new_rows
from ..inputs.columns import is_dask
from ..inputs.dask_input import read_dask
from ..inputs.dataset import Dataset
from ..inputs.design_size import MAX_DESIGN_GB
from ..inputs.links import resolve_link
from ..inputs.reading import FormulaSource, build_dataset, side_arrays
from ..inputs.robust import Covariance, StandardErrors
from ..results.results import MixregResults, MixregResultsWrapper
from ..special.types import Array
from ..storage import saving


class Options(TypedDict, total=False):
    """The keywords of every model. `GeGaModel` describes them."""

    submodels: Mapping[str, Any] | None
    link: links.Link | None
    offset: Any
    exposure: Any
    freq_weights: Any
    censoring: Any
    truncation: tuple[Any, Any] | None
    missing: str
    subset: Any


_UNSUITED = {"positive": [], "unit": ["exposure"], "real": ["exposure"], "count": ["censoring", "truncation"]}


def _names(family: Family, dataset: Dataset) -> list[list[str]]:
    """The names of each predictor's coefficients."""
    return [
        [name if j == 0 else f"{parameter.name}_{name}" for name in columns.names]
        for j, (parameter, columns) in enumerate(zip(family.parameters, dataset.columns, strict=True))
    ]


class MixregModel(LikelihoodModel):
    """What all of mixreg's models share."""

    def __init__(self, family: Family, endog: Any, exog: Any, options: Options) -> None:
        known = [name for name in Options.__annotations__ if name not in _UNSUITED[family.support]]
        if family.support == "count" and (asked := {"censoring", "truncation"} & set(options)):
            raise TypeError(f"{asked.pop()}= is for continuous responses, and {type(self).__name__} models counts.")
        unknown = {name: 0 for name in options if name not in known}
        checks.reject_keywords(type(self).__name__, unknown, known + ["mixing"] * hasattr(self, "mixing"))
        self.link, other_link = resolve_link(options.get("link"), family.parameters[0])
        if options.get("exposure") is not None and other_link is not None:
            raise ValueError("exposure= multiplies the mean, which needs the log link. Use offset= with this link.")
        submodels = checks.read_submodels(family, options.get("submodels"))
        if masses := tuple(key for key in submodels if key not in family.index):
            family = WithMasses(family, masses)
        given = submodels, side_arrays(options), options.get("missing", "none"), options.get("subset")
        rows: Rows
        if isinstance(endog, FormulaSource) and is_dask(endog.data):
            dataset, rows = read_dask(endog, family, *given)
        else:
            dataset = build_dataset(endog, exog, *given)
            checks.check_values(dataset, family)
            rows = MemoryRows(dataset.block())
        family = family.adapted(rows.sample.y, len(dataset.columns[0].names))
        bases = checks.checked_bases(rows, family, _names(family, dataset), dataset.response)
        problem = Problem(family, rows, bases, other_link)
        checks.check_spread(problem, dataset.response)
        self._describe(problem, dataset)

    def _describe(self, problem: Problem, dataset: Dataset) -> None:
        """Take on a problem and its data, and fill in what statsmodels expects of a model."""
        self._problem, self._dataset, self._names = problem, dataset, _names(problem.family, dataset)
        endog, exog = dataset.y, np.transpose(np.asarray(dataset.designs[0]))
        if dataset.selection.labelled:
            labels = dataset.selection.labels
            endog, exog = pd.Series(endog, labels, copy=False), pd.DataFrame(exog, labels, copy=False)
        super().__init__(endog, exog, hasconst=False)
        self.data.xnames = [name for group in self._names for name in group]
        self.data.ynames = dataset.response
        self.k_constant = self.data.k_constant = int(problem.bases[0].constant is not None)
        self.k_extra = problem.size - problem.bases[0].size
        self.nobs = problem.rows.nobs
        self.df_model = problem.bases[0].size - self.k_constant
        self.df_resid = self.nobs - problem.size
        for name in ("offset", "exposure", "freq_weights"):
            setattr(self, name, dataset.sides.get(name))
        if (recipe := dataset.columns[0].recipe) is not None:
            self.formula, self.data.frame, self.data.model_spec = dataset.formula, dataset.frame, recipe.spec

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Sequence[str] | None = None,
        *,
        eval_env: Any = None,
        missing: str = "drop",
        max_design_gb: float = MAX_DESIGN_GB,
        **kwargs: Any,
    ) -> Self:
        """Make the model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"paid ~ age + C(state)"``. Formulas run code, so they must come from a trusted source.
        data : DataFrame
            A polars frame, a Dask frame or a dict of columns works too. It is never changed.
        subset : array_like, optional
            A boolean mask or the labels of the rows to use.
        drop_cols : list of str, optional
            Columns to leave out of the mean's design.
        eval_env : int or dict, optional
            Where to look for names that are not columns; by default, the caller's variables.
        missing : {"drop", "raise", "none"}
            Whether to drop rows that lack a value in any column that the model uses.
        max_design_gb : float
            Designs that would take more memory than this are refused before they are built.
        **kwargs
            The model's keywords. `submodels` takes formulas, and arrays may be given as column names.
        """
        source = FormulaSource(
            formula, data, formulas.caller_namespace(eval_env, 1), tuple(drop_cols or ()), max_design_gb
        )
        return cls(source, None, subset=subset, missing=missing, **kwargs)  # type: ignore[arg-type, call-arg]

    def __init_subclass__(cls) -> None:
        saving.MODELS.setdefault(cls.__name__, cls)

    def _results_for(
        self, problem: Problem, found: Estimate, method: str, errors: StandardErrors
    ) -> MixregResultsWrapper:
        return MixregResultsWrapper(MixregResults(self, problem, found, method, errors))

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduced(self)

    def __deepcopy__(self, memo: Any = None) -> Any:
        return saving.copied(self)

    __copy__ = __deepcopy__

    def _coefficients(self, params: Any, what: str = "params") -> Array:
        names = self.exog_names
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[names]
        params = np.array(params, dtype=float)
        if params.shape != (len(names),):
            raise ValueError(f"{what} must have {len(names)} values, for {names}, but has shape {params.shape}.")
        return params

    def _point(self, params: Any) -> tuple[Problem, Array]:
        """The problem that `params` belong to, which is a limiting one if a shape is infinite, and theta."""
        problem, params = self._problem, self._coefficients(params)
        while not np.isfinite(params).all():
            for limit, face in problem.limit_problems.items():
                j = problem.family.index[limit.shape]
                place, basis = problem.slices[j], problem.bases[j]
                leads = problem.family.leads_to(
                    limit, [params[part.start] if part.stop > part.start else 0 for part in problem.slices]
                )
                if (
                    leads
                    and not limit.rescales
                    and np.any(params[place] * np.sign(basis.to_raw @ basis.constant) == limit.side * np.inf)
                ):
                    problem, params[~face.active] = face, 0.0
                    break
            else:
                raise ValueError(
                    "params must be finite, except for a shape at a limit that leaves the other parameters finite. "
                    "For a fit at any other limit, use the result's own llf and predict."
                )
        return problem, problem.from_raw @ params

    def _sums(self, params: Any) -> Sums:
        with np.errstate(all="ignore"):
            problem, theta = self._point(params)
            llf, score, hessian = evaluate(problem, theta)
            return Sums(llf, score @ problem.from_raw, problem.from_raw.T @ hessian @ problem.from_raw)

    def loglike(self, params: Any) -> float:
        """The log-likelihood, with all its constants."""
        problem, theta = self._point(params)
        return float(np.nan_to_num(problem.loglike(problem.to_raw @ theta), nan=-np.inf, neginf=-np.inf, posinf=np.inf))

    def score(self, params: Any) -> Array:
        """The gradient of `loglike`."""
        return self._sums(params).score

    def hessian(self, params: Any) -> Array:
        """The Hessian of `loglike`: minus Louis's observed information."""
        return self._sums(params).hessian

    def information(self, params: Any) -> Array:
        """Louis's observed information."""
        return -self.hessian(params)

    def loglikeobs(self, params: Any) -> Array:
        """Each row's log-likelihood, times its frequency."""
        problem, theta = self._point(params)
        problem.rows.in_memory("loglikeobs")
        values = np.concatenate(list(problem.rows.map(partial(problem.row_loglikes, problem.to_raw @ theta))))
        return np.where(np.isnan(values), -np.inf, values)

    def score_obs(self, params: Any) -> Array:
        """Each row's score, times its frequency: rows × parameters."""
        problem, theta = self._point(params)
        problem.rows.in_memory("score_obs")
        sweep = Sweep.at(problem, theta, tabulate=False)
        scores = problem.rows.map(lambda block: block.weighted(sweep.row_scores(block)))
        return np.hstack(list(scores)).T @ problem.from_raw

    def _rows(self, exog: Any, transform: bool = True, submodels: Any = None, **sides: Any) -> new_rows.NewRows:
        known = ["offset", "exposure"]
        checks.reject_keywords("This method", {key: 0 for key in sides if key not in known}, [*known, "submodels"])
        if sides.get("exposure") is not None and not isinstance(self.link, links.Log):
            raise ValueError("exposure= multiplies the mean, which needs the log link. Use offset= with this link.")
        if exog is None:
            self._problem.rows.in_memory("This")
        shapes = [parameter.name for parameter in self._problem.family.parameters[1:]]
        return new_rows.new_rows(self._dataset, shapes, exog, sides, submodels, transform)

    def predict(
        self, params: Any, exog: Any = None, which: str = "mean", *, q: Any = None, u: Any = None, **sides: Any
    ) -> Array:
        """Predict at `params` for a design matrix. The result's `predict` takes frames, and has the details."""
        problem, theta = self._point(params)
        rows = self._rows(exog, False, **sides)
        return rows.spread(new_rows.predicted(problem, problem.to_raw @ theta, rows, which, q, u))

    def fit(
        self,
        start_params: Any = None,
        method: str = "em",
        maxiter: int | None = None,
        tol: float = 1e-11,
        accelerate: bool = True,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        *,
        constraints: Any = None,
        **options: Any,
    ) -> MixregResultsWrapper:
        """Fit by maximum likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            Replaces the default starts; the family's limits are still examined. The `params` of a fit at
            a limit are accepted, and mean the default starts.
        method : str
            ``"em"``, or an optimizer of statsmodels such as ``"bfgs"``, whose options may follow.
        maxiter : int, optional
            The most iterations in one climb: 500 by default, or 50,000 for plain EM and the optimizers.
        tol : float
            EM stops when the Newton decrement per observation is below this.
        accelerate : bool
            Take Louis's Newton step wherever it raises the likelihood. False is the plain EM.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster", "HAC"}
            Louis's standard errors, or a sandwich.
        cov_kwds : dict, optional
            For "cluster": `groups` (labels or a column's name; two of them for two-way clusters), `use_correction`
            and `df_correction`. For "HAC": `maxlags`, `kernel` and `use_correction`.
        use_t : bool, optional
            Use Student's t law in place of the normal for Wald tests and intervals.
        disp : bool
            Print one line on how the fit ended.
        constraints : str, array or tuple, optional
            Linear constraints to fit under, as `t_test` takes them.

        Warns
        -----
        LimitWarning
            If the maximum lies at a limit of the family.
        ConvergenceWarning
            If it was not reached.
        """
        problem = self._problem
        if constraints is not None:
            problem = restrict(problem, Constraints(*compat.parse_constraints(constraints, self.exog_names)))[0]
        if method not in ("em", *methods.OPTIMIZERS):
            raise ValueError(f"method must be 'em' or one of {methods.OPTIMIZERS}, not {method!r}.")
        allowed = [] if method == "em" else methods.OPTIMIZER_OPTIONS
        if unknown := {name: value for name, value in options.items() if name not in allowed}:
            checks.reject_keywords("fit", unknown, [*list(inspect.signature(self.fit).parameters)[:-1], *allowed])
        if not 0 < tol < np.inf or (maxiter is not None and not maxiter >= 0):
            raise ValueError(f"tol must be positive and maxiter not negative, but they are {tol} and {maxiter}.")
        covariance = Covariance(cov_type, cov_kwds, problem, self._dataset)
        start = None
        if start_params is not None and np.isfinite(given := self._coefficients(start_params, "start_params")).all():
            start = problem.from_raw @ given
        found = methods.estimate(problem, start, method, maxiter, tol, accelerate, options)
        name = method if method != "em" else "EM (accelerated)" if accelerate else "EM"
        results = self._results_for(problem, found, name, covariance.of(found, bool(use_t)))
        if not results.converged:
            warnings.warn(results._convergence_note, ConvergenceWarning, stacklevel=2)
        elif results.limit:
            warnings.warn(results.limit, LimitWarning, stacklevel=2)
        if disp:
            state = "Converged" if results.converged else "Stopped"
            print(f"{state} after {len(found.history) - 1} iterations, at log-likelihood {found.llf:.6f}.")
        return results

    def fit_constrained(self, constraints: Any, start_params: Any = None, **options: Any) -> MixregResultsWrapper:
        """Fit under linear constraints, such as ``"x1 = x2, phi_z = 0"``. The keywords are those of `fit`."""
        return self.fit(start_params, constraints=constraints, **options)
