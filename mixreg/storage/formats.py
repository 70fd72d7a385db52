"""The version of the saved state.

State is made of dicts, lists, numbers and text, and of the objects of NumPy, statsmodels and the formula engines. Any
object of pandas in it is written as plain arrays. It names no class of this package, and its keys are written out, so
classes and their attributes are free to move and to be renamed.
"""

from typing import Any, TypeAlias

State: TypeAlias = dict[str, Any]

#: Raise it whenever a released state changes, add a step in `migrations/steps.py`, and keep a file in the tests.
FORMAT = 4


def check_format(version: int) -> None:
    """Raise if this release cannot read that version."""
    if version > FORMAT:
        raise ValueError(
            f"This result was saved in format {version}, but this release of mixreg reads formats up to {FORMAT}. "
            "Upgrade mixreg to open it."
        )
