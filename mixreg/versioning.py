"""The version of the format in which results are saved."""

#: Raise it whenever the saved state changes, teach the loader the old one, and keep a file of each in the tests.
FORMAT = 1


def check_format(version: int) -> None:
    """Raise if this release cannot read that version."""
    if version > FORMAT:
        raise ValueError(
            f"This result was saved in format {version}, but this release of mixreg reads formats up to {FORMAT}. "
            "Upgrade mixreg to open it."
        )
