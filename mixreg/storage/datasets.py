"""A model's data as plain state."""

import pickle
from contextlib import suppress

from ..inputs.datasets.dataset import Dataset, FormulaOffset
from ..inputs.frames.selection import Selection
from .columns import Writer, columns_from, grouping_from
from .formats import State
from .matrices import packed, unpacked
from .pickling import Scope


def dataset_state(dataset: Dataset, scope: Scope) -> State:
    hidden_rows = None
    if not scope.rows:
        hidden_rows = len(dataset.selection.given) or None  # 0 if the rows were removed before
        dataset = dataset.emptied()
    writer = Writer(scope.portable, hidden_rows)
    response = None
    if dataset.computed_response is not None:
        with suppress(pickle.PicklingError):  # only the scoring of new rows needs it
            response = writer.columns(dataset.computed_response)
    return {
        "response": dataset.response,
        "y": dataset.y,
        "designs": [packed(design) for design in dataset.designs],
        "columns": [writer.columns(columns) for columns in dataset.columns],
        "sides": dataset.sides,
        "selection": _selection_state(dataset.selection),
        "side_columns": dataset.side_columns,
        "side_numbers": dataset.side_numbers,
        "formula": dataset.formula,
        "computed_response": response,
        "offsets": [
            {"side": one.side, "predictor": one.predictor, "columns": writer.columns(one.columns)}
            for one in dataset.offsets
        ],
        "frame": dataset.frame,
        "groupings": [writer.grouping(grouping) for grouping in dataset.groupings],
        "members": dataset.members,
        "effect_design": dataset.effect_design,
    }


def dataset_from(state: State) -> Dataset:
    frame, response = state["frame"], state["computed_response"]
    offsets = [
        FormulaOffset(side=one["side"], predictor=one["predictor"], columns=columns_from(one["columns"], frame))
        for one in state["offsets"]
    ]
    return Dataset(
        response=state["response"],
        y=state["y"],
        designs=tuple(map(unpacked, state["designs"])),
        columns=tuple(columns_from(columns, frame) for columns in state["columns"]),
        sides=state["sides"],
        selection=_selection_from(state["selection"]),
        side_columns=state["side_columns"],
        side_numbers=state["side_numbers"],
        formula=state["formula"],
        computed_response=None if response is None else columns_from(response, frame),
        offsets=tuple(offsets),
        frame=frame,
        groupings=tuple(map(grouping_from, state["groupings"])),
        members=state["members"],
        effect_design=state["effect_design"],
    )


def _selection_state(selection: Selection) -> State:
    return {
        "given": selection.given,
        "labelled": selection.labelled,
        "kept": selection.kept,
        "dropped": selection.dropped,
    }


def _selection_from(state: State) -> Selection:
    return Selection(given=state["given"], labelled=state["labelled"], kept=state["kept"], dropped=state["dropped"])
