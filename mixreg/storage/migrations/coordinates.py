"""Up to format 3, a fit was saved in the solver's terms: in orthonormal coordinates, and with a blocked factor."""

import numpy as np
from scipy import sparse

from ...linalg.design import Matrix, spans_of
from ...special.types import Array
from ..formats import State
from ..matrices import unpacked


def random_terms(old: State | None) -> State:
    """A model's random terms, each with its own prior. All of them were in the mean."""
    if old is None:
        return {"levels": [], "terms": []}
    terms = [
        {"grouping": grouping, "predictors": [0] * width, "whitener": old["to_raw"][span, span]}
        for grouping, width, span in zip(old["groupings"], old["widths"], spans_of(old["widths"]), strict=True)
    ]
    return {"levels": old["levels"], "terms": terms}


def _changes_of_basis(specification: State) -> tuple[Matrix, Matrix]:
    """The matrix that took coordinates to coefficients, and its inverse."""
    forth, back = ([unpacked(basis[key]) for basis in specification["bases"]] for key in ("to_raw", "from_raw"))
    for term in random_terms(specification["effects"])["terms"]:
        width = len(term["predictors"])
        units = np.abs(term["whitener"][0]) if width == 1 else np.ones(width * (width + 1) // 2)
        forth.append(np.diag(units))
        back.append(np.diag(1 / units))
    return _block_diagonal(forth), _block_diagonal(back)


def _block_diagonal(blocks: list[Matrix]) -> Matrix:
    return sparse.block_diag([sparse.csr_array(block) for block in blocks], "csr")


def fit_in_coefficients(old: State) -> State:
    """The parts of a fit's state that were in coordinates."""
    specification = old["model"]["specification"]
    to_raw, from_raw = _changes_of_basis(specification)
    constraints = balance = None
    if old["constraints"] is not None:
        matrix, values = old["constraints"]
        constraints = {"matrix": matrix @ from_raw, "values": values}
    if old["balance"] is not None:
        first, root = _estimate(old["balance"]["first"], to_raw), to_raw @ old["balance"]["shapes_root"]
        balance = {"kind": old["balance"]["kind"], "first": first | {"nobs": None}, "shapes_covariance_root": root}
    return {
        "names": None,
        "constraints": constraints,
        "estimate": _estimate(old["estimate"], to_raw),
        "errors": old["errors"] | {"covariance_root": to_raw @ old["errors"]["root"], "conservative": False},
        "balance": balance,
        "iterations": None,
        "exceedances": None,
        "nodes": None if old["effects"] is None else old["effects"]["nodes"],
        "effects": _fitted_effects(old["effects"], specification["effects"], from_raw),
    }


def _estimate(old: State, to_raw: Matrix) -> State:
    size = old["theta"].size  # a GLM's has the mean's coefficients alone
    to_raw = to_raw[:size, :size]
    return old | {
        "rivals": 0,
        "coefficients": to_raw @ old["theta"],
        "covariance_root": to_raw @ old["root"],
        "unsettled_directions": to_raw @ old["unsettled"],
        "smoothing_parameters": old["weights"],
    }


def _fitted_effects(old: State | None, terms: State, from_raw: Matrix) -> State:
    if old is None:
        nothing = {"modes": np.empty(0), "mode_derivative": np.empty((0, from_raw.shape[0]))}
        return nothing | {"precision": None, "laplace_check": None, "quadrature_error": 0.0}
    doubt = old["doubt"]
    return {
        "modes": old["values"],
        "mode_derivative": old["drifts"] @ from_raw,
        "precision": _precision_entries(old, terms),
        "laplace_check": None if doubt is None else {"bias": doubt["shift"], "multimodal": doubt["multimodal"]},
        "quadrature_error": old["error"],
    }


def _precision_entries(old: State, terms: State) -> State:
    """It was held as [D B; B' C], with the grouping of the most effects first, and C - I in dense blocks."""
    pattern = old["pattern"]
    diagonal, across, filled, corner = old["precision"]
    counts = np.bincount(terms["groupings"], terms["widths"]).astype(int) * terms["levels"]
    own = counts[: np.argmax(counts)].sum() + np.arange(counts.max()).reshape(len(diagonal), -1)
    others, sizes = pattern["others"], pattern["sizes"]

    block_ends = np.cumsum(sizes**2)
    block = np.searchsorted(block_ends, filled, "right")
    within = np.divmod(filled - (block_ends - sizes**2)[block], sizes[block])
    corner_rows, corner_columns = (others[(np.cumsum(sizes) - sizes)[block] + x] for x in within)
    in_own, in_others = own[pattern["pair_levels"]].T, others[pattern["pair_places"]]
    parts = [
        np.broadcast_arrays(own[:, :, None], own[:, None, :], diagonal),
        np.broadcast_arrays(in_own, in_others, across),
        np.broadcast_arrays(in_others, in_own, across),
        (corner_rows, corner_columns, corner),
        (others, others, np.ones(others.size)),
    ]
    rows, columns, values = (_joined(arrays) for arrays in zip(*parts, strict=True))
    return {"rows": rows, "columns": columns, "values": values}


def _joined(arrays: tuple[Array, ...]) -> Array:
    return np.concatenate([array.ravel() for array in arrays])
