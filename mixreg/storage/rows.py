"""The rows of a prediction as plain state. Only here is a `Block` made from state; a model's comes from its data."""

from ..fitting.problems.rows import Block
from ..inputs.other_rows.new_rows import NewRows
from .formats import State
from .matrices import packed, unpacked


def rows_state(rows: NewRows) -> State:
    block = rows.block
    return {
        "y": block.y,
        "designs": [packed(design) for design in block.designs],
        "offsets": dict(block.offsets),
        "trials": block.trials,
        "var_weights": block.var_weights,
        "members": block.members,
        "effect_design": block.effect_design,
        "cells": block.cells,
        "complete": rows.complete,
        "index": rows.index,
    }


def rows_from(state: State) -> NewRows:
    block = Block(
        y=state["y"],
        designs=tuple(map(unpacked, state["designs"])),
        offsets=state["offsets"],
        trials=state["trials"],
        var_weights=state["var_weights"],
        members=state["members"],
        effect_design=state["effect_design"],
        cells=state.get("cells"),
    )
    return NewRows(block=block, complete=state["complete"], index=state["index"])
