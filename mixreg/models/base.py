"""The statsmodels face of a family: every model is this class with a family plugged in."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cached_property, partial
from typing import Any, Literal, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from .. import compat
from ..exceptions import check_keywords, whole_number
from ..families.base import Family
from ..families.responses import RESPONSES
from ..fitting.balance.stages import check_balance
from ..fitting.estimates import methods
from ..fitting.estimates.offsets import check_offset
from ..fitting.objectives.choice import objective_of
from ..fitting.problems.problem import Constraints
from ..fitting.solvers.runs import Settings
from ..fitting.solvers.tally import shown_steps
from ..fitting.sweeps.sweep import Sums, Sweep
from ..inference.components import check_held_deviations
from ..inference.group_terms import group_terms
from ..inference.likelihood_ratio import restrict
from ..inference.standard_errors import Covariance
from ..inference.views import View
from ..inputs.cov_types import CovarianceOptions, read_covariance
from ..inputs.datasets.options import FormulaSource, Options
from ..inputs.designs.design_size import MAX_DESIGN_GB
from ..inputs.designs.groupings import choices_of
from ..inputs.formulas.syntax import caller_namespace
from ..inputs.frames.sides import FORMULA_OFFSET
from ..inputs.frames.types import Data, Hypothesis, Matrix, Namespace, NewData, Subset, Vector
from ..inputs.other_rows.new_rows import RowKeywords, holds_variables
from ..inputs.specification import Specification, specify
from ..linalg.design import CodedDesign, dense
from ..results.fitted import Setting
from ..results.predictions.questions import UPPER, Question, Threshold
from ..results.results import MixregResults, MixregResultsWrapper
from ..special.types import Array, Seed
from ..storage.formats import State
from ..storage.pickling import Saved, Scope
from ..storage.specifications import specification_from, specification_state
from . import regularized, stages

#: The keywords that only the models of some kinds of response take.
_SPECIAL_KEYWORDS = {name for response in RESPONSES.values() for name in response.keywords}


class MixregModel(Saved, LikelihoodModel):
    """What all of mixreg's models share. Each is a statsmodels `LikelihoodModel`; `GeGaModel` describes the keywords.

    `params` holds the mean's coefficients, then each shape's on its link scale, and then any random effects' spreads.
    """

    def __init__(
        self, family: Family, endog: Vector, exog: Matrix | None, options: Options, **settings: Setting
    ) -> None:
        unsuited = _SPECIAL_KEYWORDS - set(family.response.keywords)
        known = [name for name in Options.__annotations__ if name not in unsuited]
        check_keywords(type(self).__name__, options, [*known, *settings])
        self._adopt(specify(family, endog, exog, options), settings)

    def _adopt(self, specification: Specification, settings: dict[str, Setting]) -> None:
        """Take on a specification, and fill in what statsmodels expects of a model."""
        self.specification, self.settings = specification, settings
        for name, value in settings.items():
            setattr(self, name, value)
        problem, dataset = specification.problem, specification.dataset
        is_coded = isinstance(dataset.designs[0], CodedDesign)
        endog = dataset.y
        exog = np.empty((endog.size, 0)) if is_coded else np.asarray(dataset.designs[0]).T
        if dataset.selection.labelled:
            labels = dataset.selection.labels
            endog = pd.Series(endog, labels, copy=False)
            exog = pd.DataFrame(exog, labels, copy=False)
        super().__init__(endog, exog, hasconst=False)
        if is_coded:
            del self.exog  # so that the property of that name takes over
        self.data.xnames, self.data.ynames = list(specification.names), dataset.response
        self.link = specification.link
        self.aliased = specification.aliased
        self.k_constant = self.data.k_constant = int(specification.has_intercept)
        self.k_extra = problem.size - problem.bases[0].size
        self.nobs = problem.rows.nobs
        self.df_model, self.df_resid = specification.slopes, self.nobs - problem.size
        self.exposure = dataset.sides.get("exposure")
        self.trials = dataset.sides.get("trials")
        self.freq_weights = dataset.sides.get("freq_weights")
        self.var_weights = dataset.sides.get("var_weights")
        self.sampling_weights = dataset.sides.get("sampling_weights")
        self.offset = dataset.sides.get("offset")
        if FORMULA_OFFSET in dataset.sides:
            self.offset = dataset.sides[FORMULA_OFFSET] + dataset.sides.get("offset", 0.0)
        if (recipe := dataset.columns[0].recipe) is not None:
            self.formula, self.data.frame, self.data.model_spec = dataset.formula, dataset.frame, recipe.spec

    @cached_property
    def exog(self) -> Array:
        """The mean's design, rows × columns. One that is held as codes is written out when it is first asked for."""
        return np.asarray(self.specification.dataset.designs[0]).T

    def _state(self, scope: Scope) -> State:
        return {"settings": self.settings, "specification": specification_state(self.specification, scope)}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        model = cls.__new__(cls)
        model._adopt(specification_from(state["specification"]), state["settings"])
        return model

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        subset: Subset | None = None,
        drop_cols: Sequence[str] | None = None,
        *,
        eval_env: int | Namespace | None = None,
        missing: str = "drop",
        max_design_gb: float = MAX_DESIGN_GB,
        **kwargs: Any,
    ) -> Self:
        """Make the model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"paid ~ s(age) + C(zone) + (1 | insurer) + offset(np.log(years))"``.
            Formulas run code, so they must come from a trusted source.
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
            Designs that would take more memory than this are refused before they are built. So are more than 10,000
            columns, a cap that grows as the square root of this one.
        **kwargs
            The model's keywords. `submodels` takes formulas, and arrays may be given as column names.

        Returns
        -------
        MixregModel
            A model of this class, ready to `fit`.
        """
        source = FormulaSource(formula, data, caller_namespace(eval_env, 1), tuple(drop_cols or ()), max_design_gb)
        return cls(source, None, subset=subset, missing=missing, **kwargs)  # type: ignore[arg-type]

    def _sums(self, params: ArrayLike) -> Sums:
        with np.errstate(all="ignore"):
            problem, theta = self.specification.point(params)
            llf, score, hessian = objective_of(problem).evaluate(theta, exact=True)
            return Sums(llf, score @ problem.from_raw, dense(problem.from_raw.T @ hessian @ problem.from_raw))

    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood, with all its constants and any random effects integrated out. It has no penalty."""
        problem, theta = self.specification.point(params)
        return float(np.nan_to_num(objective_of(problem).loglike(theta), nan=-np.inf, neginf=-np.inf, posinf=np.inf))

    def score(self, params: ArrayLike) -> Array:
        """The gradient of `loglike`."""
        return self._sums(params).score

    def hessian(self, params: ArrayLike) -> Array:
        """The Hessian of `loglike`: minus Louis's observed information."""
        return dense(self._sums(params).hessian)

    def information(self, params: ArrayLike) -> Array:
        """Louis's observed information."""
        return -self.hessian(params)

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Each row's log-likelihood, times its frequency. With random effects, that of each outermost group."""
        problem, theta = self.specification.point(params)
        problem.rows.in_memory("loglikeobs")
        if problem.shifted:
            return group_terms(problem, theta, "loglikeobs", "Use loglike.").loglikes
        values = np.concatenate(list(problem.rows.map(partial(problem.row_loglikes, problem.to_raw @ theta))))
        return np.where(np.isnan(values), -np.inf, values)

    def score_obs(self, params: ArrayLike) -> Array:
        """Each row's score, times its frequency: rows × parameters. With random effects, each outermost group's."""
        problem, theta = self.specification.point(params)
        problem.rows.in_memory("score_obs")
        if problem.shifted:
            return group_terms(problem, theta, "score_obs", "Use score.").scores @ problem.from_raw
        sweep = Sweep.at(problem, theta, tabulate=False)
        scores = problem.rows.map(lambda block: block.weighted(sweep.row_scores(block)))
        return np.hstack(list(scores)).T @ problem.from_raw

    def predict(
        self,
        params: ArrayLike,
        exog: NewData | None = None,
        which: str = "mean",
        *,
        transform: bool | None = None,
        q: float | Sequence[float] | None = None,
        u: Threshold | None = None,
        side: str = UPPER,
        **given: Unpack[RowKeywords],
    ) -> Array:
        """Predict at any `params`, such as those that an outside tool moves to take derivatives.

        `exog` is a design; or, for a model made from a formula, a frame of its variables. The two are told apart by
        their columns, unless `transform` says which it is. The result's `predict` describes the other keywords.

        With random effects, "fitted" estimates the groups' effects afresh at `params`. That undoes a fit's balance, and
        leaves their error out of a delta method, so for one pass ``random="zero"`` or ``"average"``.
        """
        if transform is None:
            transform = holds_variables(self.specification.dataset, exog)
        problem, theta = self.specification.point(params)
        view = View.at_point(
            problem, theta, choices_of(self.specification.dataset.groupings, given.get("random", "fitted"))
        )
        question = Question.asked(which, q, u, side)
        view, rows = self.specification.rows(exog, transform, given).seen_by(view, question.needs_law)
        return rows.spread(question.answer(self.specification, view.problem, problem.to_raw @ theta, rows))

    def fit(
        self,
        start_params: ArrayLike | None = None,
        method: str = "em",
        maxiter: int | None = None,
        tol: float = 1e-11,
        accelerate: bool = True,
        cov_type: str = "nonrobust",
        cov_kwds: CovarianceOptions | None = None,
        use_t: bool | None = None,
        disp: bool = False,
        *,
        constraints: Hypothesis | None = None,
        balance: Literal["total", "glm"] | None = None,
        nodes: int | None = None,
        reml: bool = False,
        unconditional: bool = False,
        **options: object,
    ) -> MixregResultsWrapper:
        """Fit by maximum likelihood; or, with `balance`, so that the mean adds up.

        Parameters
        ----------
        start_params : array_like, optional
            Replaces the default starts; the family's limits are still examined. The `params` of a fit at
            a limit are accepted, and mean the default starts. A Series named by shapes, such as a fit's `shapes`,
            is read on their natural scale; what it leaves out starts at its default.
        method : str
            ``"em"``, or an optimizer of statsmodels such as ``"bfgs"``.
        maxiter : int, optional
            The most iterations in one run: 500 by default, or 50,000 for plain EM and the optimizers.
        tol : float
            EM stops when the Newton decrement per observation is below this.
        accelerate : bool
            Take Louis's Newton step wherever it raises the likelihood. False is the plain EM.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC"}
            Louis's standard errors, or a sandwich. "HC3" is the one for few rows, as in a rating table.
        cov_kwds : dict, optional
            For "cluster": `groups` (labels or a column's name; two of them for two-way clusters), `use_correction`,
            `df_correction`, and `conservative`, which allows for the clusters' leverage and noise.
            With random effects, `groups` are the outermost grouping's levels by default, and must hold whole groups.
            For "HAC": `maxlags`, `kernel` and `use_correction`.
        use_t : bool, optional
            Use Student's t law in place of the normal for Wald tests and intervals. REML does by default.
        disp : bool
            Print one line on how the fit ended. One that takes over two seconds also shows its steps, on stderr.
        constraints : str, array or tuple, optional
            Linear constraints to fit under, as `t_test` takes them.
        balance : {"total", "glm"}, optional
            "total" keeps the likelihood's slopes, and moves the intercept until the fitted total is the observed one.
            "glm" takes the whole mean from the gamma, Poisson, binomial or Tweedie GLM, as Ge-Ga's var_weights always
            do. The Tweedie's power is the model's `power`, or else 1.5. The shapes are then fitted with the mean held,
            and the errors are a sandwich over all the stages. With random effects, it is a mixed GLM.
        nodes : int, optional
            The quadrature's nodes along each random effect, for one grouping with up to three. 1 is Laplace's
            approximation. By default one effect gets as many nodes as accuracy needs, and several take Laplace's
            approximation, or that quadrature if the approximation has no maximum.
        reml : bool
            Integrate out the mean's coefficients too, which corrects the variances for them. It is exact for the
            normal, and otherwise Laplace's approximation. Tests and intervals use Satterthwaite's degrees of freedom.
        unconditional : bool
            Let errors, bands, `aic` and `bic` allow for having chosen the smoothness of any smooths.
        **options
            The options of a statsmodels optimizer, such as `gtol`.

        Returns
        -------
        MixregResults
            The estimates, with their tests, predictions and plots.

        Warns
        -----
        LimitWarning
            If the maximum lies at a limit of the family.
        ConvergenceWarning
            If it was not reached.
        SpecificationWarning
            If Laplace's approximation cannot be trusted. With ``nodes=1``, only the summary says so.
            Also if a tail with no mean gives the likelihood several maxima.
        """
        self.specification.require_identified()
        problem = stages.with_nodes(self.specification.problem, nodes)
        if constraints is not None:
            problem = restrict(problem, Constraints(*compat.parse_constraints(constraints, self.exog_names)))[0]
            check_held_deviations(problem)
        if method not in ("em", *methods.OPTIMIZERS):
            raise ValueError(f"method must be 'em' or one of {methods.OPTIMIZERS}, not {method!r}.")
        named = [name for name in inspect.signature(self.fit).parameters if name != "options"]
        check_keywords("fit", options, named if method == "em" else [*named, *methods.OPTIMIZER_OPTIONS])
        if not 0 < tol < np.inf or (maxiter is not None and not maxiter >= 0):
            raise ValueError(f"tol must be positive and maxiter not negative, but they are {tol} and {maxiter}.")
        dataset = self.specification.dataset
        kind = stages.balance_kind(balance, self.specification)
        how = methods.Method(method, maxiter, tol, accelerate, options)
        stages.check_method(problem, how, kind, has_start=start_params is not None)
        if reml:
            problem = stages.with_reml(problem, how, kind, nodes)
        request = read_covariance(cov_type, cov_kwds, dataset, problem)
        covariance = Covariance(request, problem, is_balanced=kind is not None)

        if self.offset is not None:
            check_offset(problem)
        start = self.specification.start(start_params)
        with shown_steps() if disp else nullcontext():
            fit = stages.fitted(self, covariance, start, how, kind, bool(reml if use_t is None else use_t))
        results = MixregResults(fit.unconditional() if unconditional and problem.is_penalised else fit)
        stages.warn_of_ending(fit, results.limit)
        if disp:
            state = "Converged" if results.converged else "Stopped"
            print(f"{state} after {fit.iterations} iterations, at log-likelihood {fit.llf:.6f}.")
        return MixregResultsWrapper(results)

    def fit_regularized(
        self,
        *,
        alpha: ArrayLike | Literal["cv"] = "cv",
        L1_wt: float = 1.0,
        standardize: bool = False,
        balance: Literal["total", "glm"] | None = None,
        cv: int | str | Vector = regularized.FOLDS,
        groups: str | Vector | None = None,
        alphas: ArrayLike | None = None,
        rng: Seed = 0,
        nodes: int | None = None,
        maxiter: int | None = None,
        **others: object,
    ) -> MixregResultsWrapper:
        """Fit with a lasso, a ridge or an elastic net on the mean's plain slopes β, by minimising

            -llf/n + alpha·(L1_wt·Σ|β| + (1 - L1_wt)·Σβ²/2).

        The intercept, smooths, shapes and random effects are free. There may be more columns than rows.

        Parameters
        ----------
        alpha : float, array_like or "cv"
            One number, or one for each slope, of which 0 leaves that slope free. "cv" chooses one by cross-validation.
        L1_wt : float
            1 is the lasso, which puts slopes at exactly 0, and 0 is the ridge.
        standardize : bool
            Penalise each slope times its column's standard deviation, so that units do not matter.
        balance : {"total", "glm"}, optional
            As in `fit`. With "glm", it is the GLM's quasi-likelihood that is penalised, at a dispersion of 1.
        cv : int, str or array_like
            The number of folds, or each row's fold.
        groups : str or array_like, optional
            Rows that share a label are held out together.
        alphas : array_like, optional
            The values to try. By default they fall from that at which every slope is 0, until the fit gets worse.
        rng : int or Generator
            The seed of the folds.
        nodes, maxiter : int, optional
            As in `fit`.
        **others
            Only statsmodels' ``method="elastic_net"``.

        Returns
        -------
        MixregResults
            It has `alpha`, and after "cv" a `path` and `plot_path`. It has no standard errors, tests or intervals.
        """
        if others.pop("method", "elastic_net") != "elastic_net" or "l1_ratio" in others:
            raise TypeError("fit_regularized has one method, the elastic net, whose share of lasso is L1_wt=.")
        check_keywords("fit_regularized", others, list(inspect.signature(self.fit_regularized).parameters)[:-1])
        model = self.specification
        net, problem = regularized.Net.read(model, alpha, L1_wt, standardize), stages.with_nodes(model.problem, nodes)
        if (kind := stages.balance_kind(balance, model)) is not None:
            check_balance(problem, kind)
        validation = regularized.Validation.read(model, net, cv, groups, alphas, rng)
        settings = Settings() if maxiter is None else Settings(whole_number(maxiter, "maxiter"))
        results = MixregResults(fit := regularized.fitted(self, problem, net, validation, kind, settings))
        stages.warn_of_ending(fit, results.limit)
        return MixregResultsWrapper(results)

    def fit_constrained(
        self, constraints: Hypothesis, start_params: ArrayLike | None = None, **options: Any
    ) -> MixregResultsWrapper:
        """Fit under linear constraints, such as ``"x1 = x2, phi_z = 0"``. The keywords are those of `fit`."""
        return self.fit(start_params, constraints=constraints, **options)
