"""The elastic net, in every model and with every feature that describes a model or follows its fit."""

import numpy as np
import pytest
from pairs.cases import CASES
from pairs.inquiry import attempt, described
from pairs.lists import ERRORS, listed
from pairs.questions import QUESTIONS, numbers

from mixreg.results.regularization import NO_ERRORS

ALPHA, SHARE = 0.02, 0.8
#: The answers that are to be whole. The others are refused, or hold NaN in place of errors.
ANSWERED = "predict", "simulate", "get_distribution", "fittedvalues", "summary", "save", "load", "remove_data", "params"
SINGLE = [
    case
    for case in CASES
    if len(case.features) <= 1
    and not listed(ERRORS, case, "fit")
    and all(set(feature.fit_keywords) <= {"balance"} for feature in case.features)
]
QUICK = {
    "poisson-zeros",
    "gamma-sampling_weights",
    "normal-surface",
    "binomial-no_rows",
    "gamma-balance_glm",
    "compound-smooth",
}


def _violation(fit, case):
    """Of the optimality conditions, for each observation."""
    score, slopes = fit.model.score(fit.params) / fit.nobs, fit._fit.regularization.slopes
    values = np.asarray(fit.params)[slopes]
    pull = score[slopes] - ALPHA * (1 - SHARE) * values
    gaps = np.where(values == 0, np.maximum(np.abs(pull) - ALPHA * SHARE, 0), pull - ALPHA * SHARE * np.sign(values))
    return np.abs(np.r_[gaps, [] if case.has("smooth") else np.delete(score, slopes)]).max()


@pytest.mark.filterwarnings("ignore::mixreg.LimitWarning")
@pytest.mark.parametrize(
    "case", [pytest.param(x, id=str(x), marks=() if str(x) in QUICK else pytest.mark.study) for x in SINGLE]
)
def test_a_penalised_fit_is_optimal_and_answers_or_says_why_not(case):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    case = case.with_data(0)
    keywords = {key: x for feature in case.features for key, x in feature.fit_keywords.items()}
    fit = case.unfitted().fit_regularized(alpha=ALPHA, L1_wt=SHARE, **keywords)
    if fit.balance is None and fit.limit is None and fit._fit.problem.effects.nodes is None:
        assert _violation(fit, case) < 1e-4
    for feature in case.features:
        fit = feature.afterwards(fit)
    wrong = []
    for question in (x for x in QUESTIONS if x.applies(fit) and not listed(ERRORS, case, x.name)):
        value, error, warnings = attempt(lambda question=question: question.answer(fit, case))
        pyplot.close("all")
        is_of_limit = fit.limit is not None and str(error).startswith("At this limit")
        if error is not None and NO_ERRORS not in str(error) and not is_of_limit:
            wrong.append(f"{question.name}: {described(error)}")
        elif question.attribute in ANSWERED and (error or (fit.limit is None and np.isnan(numbers(value)).any())):
            wrong.append(f"{question.name} is not answered")
        wrong += [f"{question.name} warns {x.message}" for x in warnings if x.category is RuntimeWarning]
    assert not wrong, "\n".join(wrong)
