"""Every question that a result answers. The part of a name before any colon is the attribute that it asks."""

import copy
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pairs.features import reloaded

import mixreg


@dataclass(frozen=True)
class Question:
    name: str
    #: The answer, from a fit and its case. By default it is the attribute, or what it returns with no arguments.
    ask: Callable | None = None
    #: The power of the response's unit in the answer.
    power: int = 0
    #: What else may change it: see `Twin.changes`.
    varies_with: str = ""
    #: Whether it has a value for each of the fit's rows, under that row's label.
    per_row: bool = False
    #: Whether it refits many times or draws a figure.
    is_slow: bool = False
    #: Whether a fit has anything to be asked about.
    applies: Callable = lambda fit: True

    @property
    def attribute(self):
        return self.name.partition(":")[0]

    def answer(self, fit, case):
        found = getattr(fit, self.attribute) if self.ask is None else self.ask(fit, case)
        if self.ask is None and callable(found):
            found = found()
        return found.compute() if hasattr(found, "dask") else found


def _drawn(figure):
    """The points of a figure's lines and scatters."""
    lines = [line.get_xydata() for ax in figure.axes for line in ax.lines]
    return np.concatenate([*lines, *(dots.get_offsets() for ax in figure.axes for dots in ax.collections)])


def _drawn_curve(fit, case):
    """Without the rug or the dots, which need the rows."""
    ax = fit.plot_smooth().axes[0]
    return ax.collections[0].zmax if case.has("surface") else [line.get_xydata() for line in ax.lines]


def _drawn_effects(fit, case):
    """Of two groupings, one must be named."""
    return _drawn(fit.plot_random_effects("g" if case.has("series") and len(fit.random_effects) > 1 else None))


def numbers(answer):
    """All the numbers in an answer, as one flat array. Text and None hold none."""
    if answer is None or isinstance(answer, str):
        return np.empty(0)
    if isinstance(answer, dict):
        return numbers(list(answer.values()))
    if isinstance(answer, list | tuple):
        return np.concatenate([np.empty(0), *map(numbers, answer)])
    if isinstance(answer, pd.DataFrame):
        return answer.to_numpy(float).ravel()
    if hasattr(answer, "statistic"):
        return numbers([answer.statistic, answer.pvalue])
    return np.asarray(answer, float).ravel()


def _law(fit, case):
    return fit.get_distribution(case.new).cdf(case.new.threshold)


def _influence(fit, case):
    influence = fit.get_influence()
    return influence.summary_frame()[["hat_diag", "cooks_d", "dfb_x"]]


def _marginal_means(fit, case):
    means = fit.marginal_means("f", which="mean")
    return [means.summary_frame(), means.pairwise().drop(columns="pvalue")]


def _against_fit_without_x(fit, case):
    with warnings.catch_warnings(action="ignore", category=mixreg.LimitWarning):  # the smaller model is a wrong one
        smaller = case.fit("f")
    return fit.compare_lr_test(smaller)


def _above_median(fit, case):
    return fit.calibration("f", threshold=float(case.frame.y.drop_duplicates().median()), random="fitted")


def _drawn_lorenz(fit, case):
    return _drawn(fit.plot_lorenz(case.frame.assign(y=case.frame.y.clip(lower=0))))


def _crps(fit, case):
    return fit.evaluate(case.frame[:9], scores="crps")["crps"]


def _total(fit, case):
    total = fit.total(case.new)
    return np.r_[total.mean(), total.tail_mean(0.5)]


def _effects(found):
    return found.margeff, found.margeff_se


def _has_shapes(fit):
    return not fit.shapes.empty


def _profiled_shapes(fit, case):
    """An end is rightly infinite if the data do not rule out a limit. Its arctangent is not."""
    return np.arctan(fit.get_shapes(method="profile"))


def _summary(fit, case):
    text = fit.summary().as_text()
    return np.nan if "nan" in text.lower().split() else text


def _loaded(fit, case):
    file = io.BytesIO()
    fit.save(file)
    file.seek(0)
    return fit.load(file).params


def _after_remove_data(fit, case):
    light = copy.deepcopy(fit)
    light.remove_data()
    return light.predict(case.new)


def _after_initialize(fit, case):
    again = copy.deepcopy(fit)
    again.initialize(again.model, np.asarray(fit.params))
    return again.params


def _predicted(which, power=0, **keywords):
    return Question(f"predict: {which}", lambda fit, case: fit.predict(case.new, which=which, **keywords), power)


def _plot(name, *arguments, **keywords):
    def ask(fit, case):
        return _drawn(getattr(fit, name)(*arguments, **keywords))

    return Question(name, ask, varies_with="rows units coefficients", is_slow=True)


Q = Question
RAW = "units coefficients"  # of an answer on the scale of `params`
DRAWN = "rows units"  # of one that is randomised row by row
QUESTIONS = [
    # How the fit ended
    *map(Q, ["converged", "limit", "balance", "method", "mle_settings", "cov_type", "cov_kwds", "use_t", "scale"]),
    *map(Q, ["nobs", "df_model", "df_resid", "k_constant"]),
    Q("df_coefficients", lambda fit, case: 1 / fit.df_coefficients),
    Q("df_resid_inference", lambda fit, case: getattr(fit, "df_resid_inference", fit.df_resid)),
    Q("mle_retvals", lambda fit, case: fit.mle_retvals["converged"]),
    Q("model", lambda fit, case: fit.model.exog_names),
    Q("summary", _summary, is_slow=True),
    # Estimates
    *(Q(name, varies_with=RAW) for name in ["params", "bse", "tvalues", "pvalues", "conf_int", "ratios"]),
    *(Q(name, varies_with="units") for name in ["cov_params", "normalized_cov_params", "shapes", "get_shapes"]),
    *(Q(name, varies_with="units") for name in ["variance_components", "get_variance_components"]),
    *(Q(name, varies_with="units") for name in ["random_effects", "random_effects_se", "llf", "aic", "bic"]),
    *map(Q, ["smooths", "alpha", "path"]),
    # Tests and intervals
    Q("t_test", lambda fit, case: fit.t_test("x = 0"), varies_with="coefficients"),
    Q("f_test", lambda fit, case: fit.f_test("x = 0"), varies_with="coefficients"),
    Q("wald_test", lambda fit, case: fit.wald_test("x = 0"), varies_with="coefficients"),
    Q("wald_test_terms", lambda fit, case: fit.wald_test_terms().table.iloc[:, :3], varies_with=RAW),
    Q("t_test_pairwise", lambda fit, case: fit.t_test_pairwise("f").result_frame.filter(regex="^(z|t|pvalue-hs)$")),
    Q("llnull", varies_with=RAW, is_slow=True),
    *(Q(name, varies_with="coefficients", is_slow=True) for name in ["llr", "llr_pvalue", "prsquared"]),
    Q("pseudo_rsquared", lambda fit, case: fit.pseudo_rsquared("correlation"), varies_with="coefficients"),
    Q("lr_test", lambda fit, case: fit.lr_test("x = 0"), varies_with="coefficients", is_slow=True),
    Q("score_test", lambda fit, case: fit.score_test("x = 0"), varies_with="coefficients", is_slow=True),
    Q("compare_lr_test", _against_fit_without_x, varies_with="coefficients", is_slow=True),
    Q("lr_test_terms", varies_with="coefficients", is_slow=True),
    Q("lr_test_mixing", lambda fit, case: fit.lr_test_mixing(2, rng=0), varies_with=DRAWN, is_slow=True),
    Q("balance_test", is_slow=True),
    Q("get_shapes: profile", _profiled_shapes, varies_with="units", is_slow=True, applies=_has_shapes),
    Q(
        "conf_int: bootstrap",
        lambda fit, case: fit.conf_int(0.5, "bootstrap", bootstrap=3, rng=0).loc["x"],
        is_slow=True,
    ),
    # New rows
    _predicted("mean", 1),
    _predicted("variance", 2),
    _predicted("conditional_mean", 1),
    _predicted("quantile", 1, q=[0.5, 0.9]),
    _predicted("cdf", u="threshold"),
    _predicted("sf", u="threshold"),
    _predicted("prob", u=0),
    _predicted("limited_mean", 1, u="threshold"),
    _predicted("tail_mean", 1, u="threshold"),
    Q("predict: layer", lambda fit, case: fit.predict(case.new, which="layer", u=("threshold", np.inf)), 1),
    Q("predict: linear", lambda fit, case: fit.predict(case.new, which="linear"), varies_with="units"),
    Q("predict: new group", lambda fit, case: fit.predict(case.new.drop(columns="g"), random="average"), 1),
    Q("get_prediction", lambda fit, case: fit.get_prediction(case.new).summary_frame(), 1),
    Q("get_prediction: average", lambda fit, case: fit.get_prediction(average=True, by="f").summary_frame(), 1),
    Q("get_distribution", _law),
    Q("simulate", lambda fit, case: fit.simulate(case.new, size=2, rng=0), varies_with=DRAWN),
    Q("marginal_means", _marginal_means, 1, varies_with="coefficients"),
    Q("get_margeff", lambda fit, case: _effects(fit.get_margeff()), varies_with=RAW),
    Q("get_margeff: by variable", lambda fit, case: _effects(fit.get_margeff(by="variable")), varies_with=RAW),
    # The fit's own rows
    Q("predict", power=1, per_row=True),
    Q("fittedvalues", power=1, per_row=True),
    Q("resid", power=1, per_row=True),
    Q("resid_pearson", per_row=True),
    Q("resid_quantile", varies_with=DRAWN),
    Q("get_resid_quantile", lambda fit, case: fit.get_resid_quantile(0), varies_with=DRAWN),
    Q("latent_scale", per_row=True),
    Q(
        "latent_distribution",
        lambda fit, case: pd.Series(fit.latent_distribution().mean(), case.frame.index),
        per_row=True,
    ),
    Q("get_influence", _influence, per_row=True),
    Q("calibration", lambda fit, case: fit.calibration("f", random="fitted"), varies_with="units"),
    Q("evaluate", lambda fit, case: fit.evaluate(case.frame), varies_with="units"),
    Q("evaluate: own rows", varies_with="units"),
    Q("evaluate: crps", _crps, 1, varies_with="rows", is_slow=True),
    Q("calibration: threshold", _above_median, varies_with="units"),
    # Pricing
    Q("rating_table", lambda fit, case: fit.rating_table(case.frame).iloc[:, 2:], varies_with=RAW),
    Q("lift", lambda fit, case: fit.lift(case.frame, 3), varies_with="units coefficients"),
    Q("total", _total, 1, varies_with="rows", is_slow=True),
    # Plots
    _plot("plot_lift"),
    Q("plot_lorenz", _drawn_lorenz, varies_with="rows units coefficients", is_slow=True),
    *map(_plot, ["plot_diagnostics", "plot_density", "plot_latent_scale", "plot_calibration"]),
    Q("plot_smooth", _drawn_curve, varies_with="rows units coefficients", is_slow=True),
    Q("plot_random_effects", _drawn_effects, varies_with="rows units coefficients", is_slow=True),
    Q("plot_path", lambda fit, case: _drawn(fit.plot_path()), applies=lambda fit: fit.path is not None),
    _plot("plot_qq", replicates=19),
    _plot("plot_effect", "x"),
    _plot("plot_profile", "x"),
    # Copies
    Q("save", lambda fit, case: reloaded(fit).params, varies_with=RAW, is_slow=True),
    Q("load", _loaded, varies_with=RAW, is_slow=True),
    Q("remove_data", _after_remove_data, 1, is_slow=True),
    Q("initialize", _after_initialize, varies_with=RAW, is_slow=True),
]
