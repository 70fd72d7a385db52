"""Fits one case through the public interface, and says how it ended."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import samples
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

import mixreg

from .oracle.reported import Estimates, llf_at
from .passes import TooManyRowsError, counted_rows

#: The name of each cause of a refusal or a stop, and the words by which a message gives it.
CAUSES = {
    "spike": "infinite spike",
    "no spread": "no spread|shrink it to 0|shrink their spread to 0",
    "collinear": "collinear",
    "too few rows": "Too few rows",
    "ridge": "ridge",
    "link": "boundary of the link",
    "Laplace": "Laplace",
    "maxiter": "Raise maxiter",
    "exact fit": "is constant|fit the response .* exactly",
}


class Outcome(NamedTuple):
    """One line of the record."""

    case: str
    checksum: float
    #: "converged", "stopped" or "refused"; "failed" for any other error, a stray warning or a missing number; or
    #: "cut off" by the net, for taking too many passes.
    ending: str
    #: The limits at which it converged, or else the cause.
    detail: str
    #: The rows that the fit worked on, over the number of rows.
    passes: float
    llf: float = np.nan
    #: The degrees of freedom of all its smooths; 0 if it has none.
    edf: float = 0.0
    #: The oracle's log-likelihood at the fit's estimates, and whether the oracle takes them for a spike.
    oracle_llf: float = np.nan
    is_spike: bool = False
    #: Whether the summary says that the density has a cusp.
    has_cusp: bool = False
    #: Whether quadrature took over from Laplace's approximation, which it never did in the record.
    fell_back: bool = False


def model_of(case):
    if case.as_arrays:
        design = np.c_[np.ones(len(case.frame)), case.frame[case.covariates]]
        return samples.MODELS[case.kernel](case.frame["y"].to_numpy(), design, *([case.mixing] if case.mixing else []))

    def terms(covariates, is_smooth):
        return " + ".join("s(x0)" if is_smooth and name == "x0" else name for name in covariates) or "1"

    structure = case.structure
    formula = "y ~ " + terms(case.covariates, structure.smooth_mean)
    for grouping, slopes in structure.effects:
        formula += f" + ({' + '.join(['1', *slopes])} | {':'.join(grouping)})"
    submodels = {name: "~ " + terms(names, structure.smooth_shape) for name, names in case.submodels.items()}
    return samples.model(case.kernel, case.mixing, formula, case.frame, submodels=submodels)


def outcome(case, most_passes=np.inf):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", mixreg.LimitWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "The likelihood has several maxima|This answer rests on")
        if not case.as_arrays:
            warnings.simplefilter("ignore", SpecificationWarning)
        try:
            with counted_rows(most_passes * len(case.frame)) as rows:
                fit = model_of(case).fit()
        except TooManyRowsError:
            return Outcome(case.name, case.checksum, "cut off", "", float(most_passes))
        except (ValueError, ArithmeticError, Warning) as error:
            is_refusal = isinstance(error, ValueError) and not isinstance(error, np.linalg.LinAlgError)
            ending = "refused" if is_refusal else "failed"
            return Outcome(case.name, case.checksum, ending, _cause(str(error)), rows.total() / len(case.frame))
        notes = " ".join(str(fit.summary()).rpartition("=\n")[2].split())
        ending, detail = _ending(case, fit, notes)
    fell_back = "were integrated by quadrature" in notes
    oracle_llf, is_spike = llf_at(case, estimates_of(case, fit), fell_back)
    return Outcome(
        case=case.name,
        checksum=case.checksum,
        ending=ending,
        detail=detail,
        passes=rows.total() / len(case.frame),
        llf=float(fit.llf),
        edf=float(fit.smooths["edf"].sum()) if case.structure.smooth_mean else 0.0,
        oracle_llf=oracle_llf,
        is_spike=is_spike,
        has_cusp="not smooth at its location" in notes,
        fell_back=fell_back,
    )


def _cause(message):
    return next((name for name, words in CAUSES.items() if re.search(words, message)), f"unnamed: {message[:80]}")


def _ending(case, fit, notes):
    if not np.isfinite(fit.llf):
        return "failed", "llf is not finite"
    if case.as_arrays and not np.isfinite(fit.predict(fit.model.exog[:5], which="quantile", q=0.5)).all():
        return "failed", "a median is not finite"
    if not fit.converged:
        return "stopped", _cause(notes[notes.index("did not converge") :])
    if not fit.limit and not np.isfinite(fit.bse).all():
        return "failed", "a standard error is not finite"
    return "converged", "; ".join(re.findall(r"\w+ -> \S*\w(?: on [\d,]+ rows?)?|ridge", fit.limit or ""))


def estimates_of(case, fit):
    structure = case.structure
    smooth_designs = {}
    if structure.smooth_mean:
        smooth_designs["mean"] = np.asarray(fit.model.exog)
    if structure.smooth_shape:  # the same smooth of the same variable has the same columns
        is_shared = [name.startswith(("Intercept", "s(x0)")) for name in fit.params.index[: fit.model.exog.shape[1]]]
        smooth_designs[samples.SHAPE[case.kernel]] = smooth_designs["mean"][:, is_shared]
    covariances, modes = [], []
    for grouping, slopes in structure.effects:
        label = ":".join(grouping)
        components = fit.variance_components.loc[label, "estimate"]
        sds = components[["Intercept", *slopes]].to_numpy()
        correlation = np.nan_to_num(components.iloc[-1]) if slopes else 0.0
        covariances.append(np.outer(sds, sds) * np.where(np.eye(sds.size), 1.0, correlation))
        modes.append(fit.random_effects[label].sort_index().to_numpy())
    parameters_of_effects = sum(len(one) * (len(one) + 1) // 2 for one in covariances)
    coefficients = np.asarray(fit.params)[: len(fit.params) - parameters_of_effects]
    return Estimates(coefficients, smooth_designs, covariances, modes)
