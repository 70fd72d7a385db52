"""Sparse matrices and coded designs as plain arrays."""

from typing import Any

from scipy import sparse

from ..linalg.design import CodedDesign


def packed(value: object) -> object:
    """A coded design or a sparse matrix as a dict of arrays; anything else as it is."""
    if isinstance(value, CodedDesign):
        return {"numbers": value.numbers, "cells": packed(value.cells), "coding": packed(value.coding)}
    if sparse.issparse(value):
        matrix = sparse.csr_array(value)
        return {"entries": (matrix.data, matrix.indices, matrix.indptr), "shape": matrix.shape}
    return value


def unpacked(state: Any) -> Any:
    """The inverse of `packed`."""
    if not isinstance(state, dict):
        return state
    if "entries" in state:
        return sparse.csr_array(state["entries"], state["shape"])
    return CodedDesign(state["numbers"], unpacked(state["cells"]), unpacked(state["coding"]))
