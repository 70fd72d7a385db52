"""Reading `cov_type` and `cov_kwds`."""

from collections.abc import Callable
from typing import TypeAlias, TypedDict

import numpy as np
import pandas as pd
from statsmodels.stats.sandwich_covariance import kernel_dict

from ..exceptions import check_keywords, whole_number
from ..fitting.problems.dask_rows import OWN_GROUPS, DaskRows
from ..fitting.problems.problem import Problem
from ..fitting.problems.rows import Groups
from ..inference.covariance import Clustered, Sandwich, Serial
from ..inference.group_terms import outermost_groups
from ..inference.standard_errors import CovarianceRequest
from ..special.types import Array
from .datasets.dataset import Dataset
from .frames.columns import as_pandas, is_dask, some_rows
from .frames.types import Matrix, Vector

#: The `cov_kwds` of each type. The first is required.
_OPTIONS = {
    "nonrobust": [],
    "HC0": [],
    "HC1": [],
    "HC2": [],
    "HC3": [],
    "cluster": ["groups", "use_correction", "df_correction", "conservative"],
    "HAC": ["maxlags", "kernel", "weights_func", "use_correction"],
}


#: One or two kinds of cluster: the names of their columns, or their labels.
Clusters: TypeAlias = str | list[str] | Vector | Matrix


class CovarianceOptions(TypedDict, total=False):
    """The keys of `cov_kwds`. `fit` describes them."""

    groups: Clusters
    use_correction: bool
    df_correction: bool
    conservative: bool
    maxlags: int
    kernel: str | Callable[[int], Array]
    weights_func: Callable[[int], Array]


def _names(groups: object) -> tuple[str, ...]:
    """The columns, if that is how some clusters are given."""
    names = [groups] if isinstance(groups, str) else groups
    return tuple(names) if isinstance(names, list) and 0 < len(names) < 3 and isinstance(names[0], str) else ()


def cluster_codes(given: object, dataset: Dataset) -> Array | list[str]:
    """The clusters of the rows in use, as numbers, kinds × rows; for a Dask frame, the names of their columns."""
    groups = as_pandas(given)
    names = list(_names(groups))
    if is_dask(dataset.source) and not names:
        raise ValueError("With a Dask frame, groups must be the name of a column, or a list of two.")
    if names:
        held = next(
            (x for x in (dataset.source, dataset.frame) if x is not None and set(names) <= set(x.columns)), None
        )
        if held is None:
            raise ValueError(
                f"groups names {names}, which the model's data do not hold. Check the name, or pass the "
                "labels themselves."
            )
        if is_dask(held):
            return names
        groups = held[names]
    elif isinstance(groups, tuple | list) and len(groups) == 2 and np.ndim(groups[0]) == 1:
        return np.vstack([cluster_codes(one, dataset) for one in groups])
    table = pd.DataFrame(dataset.selection.pick(groups, "groups"))
    if table.shape[1] > 2:
        raise ValueError(f"groups must have one column or two, not {table.shape[1]}.")
    codes = np.array([pd.factorize(column)[0] for _, column in table.items()])
    if (gaps := codes.min(axis=0) < 0).any():
        raise ValueError(f"groups is missing on {some_rows(gaps, dataset.selection.labels)}. Fill or drop those rows.")
    return codes


def default_clusters(problem: Problem, what: str) -> Groups:
    """The levels of the outermost grouping."""
    return OWN_GROUPS if isinstance(problem.rows, DaskRows) else outermost_groups(problem, what)


def read_covariance(
    cov_type: str, cov_kwds: CovarianceOptions | None, dataset: Dataset, problem: Problem
) -> CovarianceRequest:
    """With random effects, sampling weights need the cluster sandwich, and get it unasked."""
    options = cov_kwds or {}
    df_correction, is_conservative = options.get("df_correction") is not False, bool(options.get("conservative"))
    name, sandwich = _sandwich(cov_type, cov_kwds, dataset, problem)
    is_asked = sandwich is not None
    if problem.shifted and "sampling_weights" in dataset.sides and not is_asked:
        name, sandwich = "cluster", Clustered(True, default_clusters(problem, "A fit with sampling_weights"))
    return CovarianceRequest(name, sandwich, is_asked, df_correction, dataset.columns[0].names, is_conservative)


def _sandwich(
    cov_type: str, cov_kwds: CovarianceOptions | None, dataset: Dataset, problem: Problem
) -> tuple[str, Sandwich | None]:
    """The type's own name, and its sandwich if it has one."""
    name = {key.lower(): key for key in _OPTIONS}.get(str(cov_type).lower())
    if name is None:
        raise ValueError(f"cov_type must be one of {list(_OPTIONS)}, not {cov_type!r}. No other type is computed.")
    known, options = _OPTIONS[name], cov_kwds or {}
    if options and not known:
        raise ValueError(f"cov_type={name!r} takes no cov_kwds, but got {list(options)}.")
    check_keywords(f"cov_type={name!r}", options, known)
    if name == "cluster" and problem.shifted and options.get("groups") is None:
        return name, Clustered(options.get("use_correction", True), default_clusters(problem, "cov_type='cluster'"))
    if known and options.get(known[0]) is None:
        raise ValueError(f"cov_type={name!r} needs cov_kwds={{{known[0]!r}: ...}}.")
    if name == "cluster":
        groups = options["groups"]
        return name, Clustered(options.get("use_correction", True), cluster_codes(groups, dataset), _names(groups))
    if name == "HAC":
        kernel = options.get("weights_func", options.get("kernel", "bartlett"))
        if not callable(kernel) and kernel not in kernel_dict:
            raise ValueError(f"kernel must be one of {list(kernel_dict)} or a function, not {kernel!r}.")
        lags = whole_number(options["maxlags"], "maxlags", 0)
        return name, Serial(options.get("use_correction", False), np.asarray(kernel_dict.get(kernel, kernel)(lags)))
    return name, None if name == "nonrobust" else Sandwich(name == "HC1")
