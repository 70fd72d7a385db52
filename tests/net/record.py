"""The record: how each case ended under one commit, and the oracle's best value for it.

`make net-record` runs this file, which only ever adds the seeds that the record lacks. So it can be stopped and
started again. It refuses to add fits by other source than that of the commit that heads the file. To move the record
to a newer commit, delete the files in `record/fits` first, in a commit that says why. The oracle's values stay.
"""

import csv
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import mixreg

from .oracle.search import best_found
from .outcomes import Outcome, outcome
from .studies import STUDIES

FOLDER = Path(__file__).parent / "record"
#: A few grouped fits would take minutes. They are cut off here, and are not judged, so that the net stays quick.
MOST_PASSES = 30_000
_FITS_HEADING = "# Fitted by mixreg at commit "
_ORACLE_HEADING = "# The best that the oracle found, without mixreg"


class Best(NamedTuple):
    """One line of the oracle's part of the record."""

    case: str
    best: float
    about: str


def _read(path, line_type):
    if not path.exists():
        return {}
    readers = {
        name: (lambda text: text == "1") if kind is bool else kind for name, kind in line_type.__annotations__.items()
    }
    lines = csv.DictReader(path.read_text("utf-8").splitlines()[1:])
    return {line["case"]: line_type(**{name: readers[name](text) for name, text in line.items()}) for line in lines}


def fits(study, folder=FOLDER):
    """Each case's recorded `Outcome`, by name."""
    return _read(folder / "fits" / f"{study}.csv", Outcome)


def oracle(study, folder=FOLDER):
    """Each case's `Best`, by name."""
    return _read(folder / "oracle" / f"{study}.csv", Best)


def _text(name, value):
    if isinstance(value, bool):
        return int(value)
    if not isinstance(value, float):
        return value
    return {"checksum": "{:.7g}", "passes": "{:.1f}", "edf": "{:.4f}"}.get(name, "{:.6f}").format(value)


def _extend(path, heading, line_type, line_of, study):
    """Adds a line for each case of the seeds that the file lacks."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{heading}\n{','.join(line_type._fields)}\n", "utf-8")
    done = {int(name.partition("-")[0]) for name in _read(path, line_type)}
    for seed in study.seeds:
        if seed in done:
            continue
        lines = [line_of(case) for case in study.cases(seed)]
        with path.open("a", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(map(_text, line._fields, line) for line in lines)


def _git(*arguments):
    package = Path(mixreg.__file__).parent
    return subprocess.run(["git", "-C", package, *arguments], capture_output=True, text=True, check=True).stdout.strip()


def source_is_that_of(commit):
    """Whether the mixreg that is imported has the source of this commit."""
    return not _git("diff", "--name-only", commit, "--", ".") and not _git("ls-files", "-o", "--exclude-standard")


def record_fits(name, study, commit, folder=FOLDER):
    """`commit` heads a new file. One that exists keeps its own."""
    path = folder / "fits" / f"{name}.csv"
    if path.exists():
        commit = path.read_text("utf-8").partition("\n")[0].removeprefix(_FITS_HEADING)
    if not source_is_that_of(commit):
        raise SystemExit(
            f"{path} is the record of commit {commit}, and {Path(mixreg.__file__).parent} has other source. "
            "Put a checkout of that commit on the path: make net-record SOURCE=that/checkout"
        )
    _extend(path, _FITS_HEADING + commit, Outcome, lambda case: outcome(case, MOST_PASSES), study)


def record_oracle(name, study, folder=FOLDER):
    path = folder / "oracle" / f"{name}.csv"
    _extend(path, _ORACLE_HEADING, Best, lambda case: Best(case.name, best_found(case), case.about), study)


def main(names):
    for name in names or STUDIES:
        record_fits(name, STUDIES[name], _git("log", "-1", "--format=%h"))
        record_oracle(name, STUDIES[name])


if __name__ == "__main__":
    main(sys.argv[1:])
