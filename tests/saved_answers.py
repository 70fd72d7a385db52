"""What each kind of saved object answers, as plain lists. A saved file holds the answers of its own release."""

import numpy as np
import pandas as pd
import samples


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


def answers(thing, new):
    """`new` holds rows to predict for, or is None."""
    new = None if new is None else pd.DataFrame(new)
    return [np.asarray(answer).tolist() for answer in _QUESTIONS[type(thing).__name__](thing, new)]
