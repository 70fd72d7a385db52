"""What each kind of saved object answers, as plain lists. A saved file holds the answers of its own release."""

import gzip
import pickle
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import samples
from numpy.testing import assert_allclose, assert_array_equal

import mixreg
from mixreg import bayes
from mixreg.inference import bounds


def typed_rows():
    """Proportions, with a column of each type that pandas has of its own, under an index of two levels."""
    rng, size = np.random.default_rng(0), 120

    def drawn(values):
        return values.take(rng.integers(0, len(values), size))

    columns = {
        "y": rng.beta(3, 4, size),
        "text": drawn(pd.Index(["ash", "élm", "oak"])),
        "grade": drawn(pd.Categorical(["low", "high"], ["low", "high"], ordered=True)),
        "band": pd.cut(rng.uniform(0, 3, size), [0, 1, 2, 3]),
        "day": drawn(pd.date_range("2020-01-01", periods=2)),
        "month": drawn(pd.period_range("2020-01", periods=2, freq="M")),
        "moment": drawn(pd.date_range("2020-03-28", periods=2, freq="2D", tz="Europe/Paris")),
        "span": drawn(pd.array([f"s{k}" for k in range(6)], "string")),
        "flag": drawn(pd.array([True, False], "boolean")),
        "whole": drawn(pd.array([1, 2, 5], "Int64")),
        "part": pd.array(rng.normal(size=size), "Float64"),
    }
    index = pd.MultiIndex.from_product([["p", "q"], pd.date_range("2021-01-01", periods=60)], names=["who", "when"])
    return pd.DataFrame(columns).set_axis(index)


def densities():
    return {
        "theta": bayes.Gaussian([[4.0, 1.0, 2.0], [1.0, 3.0, -1.0]]),
        "sigma2": bayes.InverseSqrtNadarajah([-4.0, 0.5, -3.0]),
        "slant": bayes.SeaSponge([1.0, -2.0, 0.5, 0.3]),
        "nu": bayes.MoonRock([2.0, -3.0, 0.5]),
    }


def _fit(fit, new):
    found = [fit.llf, fit.params, fit.bse, fit.shapes, len(fit.summary().tables)]
    if new is not None:
        found.append(fit.get_prediction(new, which="quantile", q=0.5).summary_frame())
    return found


def _posterior(posterior, new):
    found = [posterior.mean, posterior.std, posterior.conf_int(), posterior.rhat, posterior.sample(3, rng=0)]
    found.append(str(posterior.summary()))
    if hasattr(posterior, "predict"):
        found += [posterior.predict(which="linear"), *posterior.random_effects.values()]
        found += [getattr(posterior, "elbo", 0), sorted(posterior.diagnostics)]
    if new is not None:
        found.append(posterior.predict(new, which="quantile", q=0.9))
    return found


def _effects(effects, new):
    if effects.margeff.ndim == 2:
        return [effects.names, effects.margeff]
    return [effects.names, effects.summary_frame(0.1), effects.margeff_cov, str(effects.summary())]


def _comparison(table, new):
    best = table.fits[table.index[0]]
    return [list(table.index), table[["llf", "aic", "weight"]], list(table.fits), *_fit(best, new)]


_QUESTIONS = {
    "GeGaModel": lambda model, new: _fit(samples.fit(model), new),
    "MixregResultsWrapper": _fit,
    "Posterior": _posterior,
    "SkewTPosterior": _posterior,
    "MarginalEffects": _effects,
    "Comparison": _comparison,
    "PredictionResults": lambda found, _: [found.summary_frame(0.1), found.conf_int(obs=True), list(found.row_labels)],
    "AveragePredictions": lambda found, _: [found.summary_frame(0.1), list(found.row_labels)],
    "MarginalMeans": lambda means, _: [means.summary_frame(), means.pairwise(), list(means.pairwise().index)],
    "Influence": lambda found, _: [found.summary_frame(), found.cooks_distance[1], found.d_params],
    "PanelSummary": lambda summary, _: [summary.as_text(), summary.as_html(), summary.as_latex()],
    "rv_continuous_frozen": lambda law, _: [law.ppf(0.3), law.sf(0.6), law.logpdf(0.6)],
    "rv_discrete_frozen": lambda law, _: [law.ppf(0.3), law.sf(1), law.logpmf(1)],
    "HypothesisTest": lambda test, _: [list(test), repr(test)],
    "PIGTestResult": lambda test, _: [list(test), list(test.estimates.values())],
    "VuongResult": lambda test, _: list(test),
    "PowerResult": lambda found, _: list(found),
    "ContrastResults": lambda test, _: [test.statistic, test.pvalue],
    "WaldTestResults": lambda tests, _: [tests.table],
    "SkewTPrior": lambda prior, _: [prior.coef_mean, prior.coef_sd, prior.nu_rate],
    "DataFrame": lambda table, _: [table],
    "ndarray": lambda draws, _: [draws],
}


def _labels(index):
    return [str(label) for label in index]


def _whole_fit(fit, new):
    found = [*_fit(fit, None), _labels(fit.model.exog_names), fit.df_resid, fit.llnull]
    found += [fit.get_prediction(new, which="cdf", u=0.6).summary_frame(), fit.predict(new, which="quantile", q=0.5)]
    formula = fit.model.formula or ""
    if "s(" in formula.replace("bs(", ""):
        found += [_labels(fit.smooths.index), fit.smooths]
    if "|" in formula:
        found += [_labels(fit.variance_components.index), fit.variance_components]
        for table in (*fit.random_effects.values(), *fit.random_effects_se.values()):
            found += [_labels(table.index), table]
        for random in ("fitted", "zero", "average"):
            predictions = fit.get_prediction(new, random=random)
            found += [predictions.predicted, predictions.se]
    if fit.model.endog.size:
        found += [fit.resid, _labels(fit.model.data.row_labels)]
    return found


def _whole_law(law, _):
    density = law.logpdf if hasattr(law, "logpdf") else law.logpmf
    return [law.ppf(0.3), law.mean(), *law.support(), *(f(y) for f in (law.cdf, density) for y in (0, 0.6, 1))]


def _regressor(regressor, new):
    found = [str({name: regressor.get_params()[name] for name in ("balance", "mixing", "model")})]
    if not hasattr(regressor, "result_"):
        return found
    features = new[["x", "z"]].assign(twice=[0.0, 1.0, 2.0])  # not twice x, so the dropped column counts
    if not hasattr(regressor, "feature_names_in_"):
        features = features.to_numpy()
    found += [regressor.coef_, regressor.intercept_, regressor.n_features_in_, regressor.result_.bse]
    return [*found, regressor.predict(features), regressor.predict_quantiles(features, [0.1, 0.9])]


def _scalar_density(density, _):
    return [density.natural, density.moments, density.entropy, density.distribution().ppf(0.3)]


def _fragment(fragment, _):
    q = densities()
    return [fragment.root, *(fragment.message(name, q) for name in q)]


def _model(model, _):
    return [model.exog_names, samples.fit(model).llf]


#: The files named "public" hold the answers to these.
_FULL_QUESTIONS = _QUESTIONS | {
    **dict.fromkeys(["GeGaModel", "PIGModel", "NEFModel", "MixedPoissonModel", "BinomialModel", "SkewTModel"], _model),
    **dict.fromkeys(["InverseSqrtNadarajah", "SeaSponge", "MoonRock"], _scalar_density),
    "TweedieModel": _model,
    "Compound": lambda compound, new: [compound.get_prediction(new).summary_frame()],
    "Total": lambda total, _: [total.mean(), total.std(), total.ppf([0.5, 0.995]), total.tail_mean(0.9)],
    "Posterior": lambda posterior, _: _posterior(posterior, None),
    "MixregResults": _whole_fit,
    "MixregResultsWrapper": _whole_fit,
    "PredictionResults": lambda found, _: [found.predicted[:100], found.se[:100], _labels(found.row_labels[:100])],
    "rv_continuous_frozen": _whole_law,
    "rv_discrete_frozen": _whole_law,
    "_Pig": lambda family, _: [family.name, family.cdf(0.4, 0.3, 4.0)],
    "MixtureRegressor": _regressor,
    "Gaussian": lambda density, _: [density.mean, density.cov, density.entropy],
    "SkewTFragment": _fragment,
}


def _asked(questions, thing, new):
    if new is not None:
        new = typed_rows()[::30] if new == "typed" else pd.DataFrame(new)
    return [np.asarray(answer).tolist() for answer in questions[type(thing).__name__](thing, new)]


def answers(thing, new):
    """`new` holds rows to predict for, or is None."""
    return _asked(_QUESTIONS, thing, new)


def full_answers(thing, new):
    """More answers, from more kinds of object. `new` can also be "typed", for some of `typed_rows`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixreg.MeanWarning)
        warnings.filterwarnings("ignore", "This answer rests on a part of the fitted")  # some fits are of a wrong law
        return _asked(_FULL_QUESTIONS, thing, new)


def assert_same(found, expected):
    for one, known in zip(found, expected, strict=True):
        if np.asarray(known).dtype.kind == "f":
            assert_allclose(one, known, rtol=1e-6, atol=1e-10)
        else:
            assert_array_equal(one, known)


class Entry(NamedTuple):
    """A pickle, some new rows, and the answers that `ask` had from the object before it was pickled."""

    content: bytes
    new: dict | str | None
    expected: list
    ask: Callable

    def check(self, thing):
        assert_same(self.ask(thing, self.new), self.expected)


class EarlierEntry(Entry):
    """One of format 3 or before. Two of its kinds of answer have since been corrected, and have tests of their own.

    Rare events had Wald's intervals, and a cyclic smooth, which is the last of its fit, had another test.
    """

    def check(self, thing):
        with mock.patch.object(bounds, "_share_of_laws", lambda scale, values, errors: 0 * values):
            found, expected = self.ask(thing, self.new), list(self.expected)
        if self.ask is full_answers and "cyclic" in str(getattr(getattr(thing, "model", None), "formula", "")):
            (place,) = (k for k, one in enumerate(found) if np.array_equal(one, thing.smooths))
            found[place], expected[place] = (np.ravel(table[place])[:-2] for table in (found, expected))
        assert_same(found, expected)


def released():
    """What the files in `saved` hold. No file is ever made again."""
    found = {}
    for path in sorted((Path(__file__).parent / "saved").glob("*.pickle.gz")):
        title, _, kind = path.name.removesuffix(".pickle.gz").rpartition("-")
        ask = {"objects": answers, "public": full_answers}[kind]
        make = EarlierEntry if int(title.split("-")[1]) <= 3 else Entry
        for name, entry in pickle.loads(gzip.decompress(path.read_bytes())).items():
            found[f"{title}-{kind}: {name}"] = make(*entry, ask)
    return found
