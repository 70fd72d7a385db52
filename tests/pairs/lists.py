"""Reading `refusals.toml` and `faults.toml`, and finding the entries that bear on a case."""

import tomllib
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Entry:
    """The head of `refusals.toml` describes the fields."""

    says: str
    why: str
    models: str = ""
    features: str = ""
    without: str = ""
    questions: tuple = ("fit",)

    @property
    def feature_groups(self):
        """A case must have one feature of each group."""
        return [[name.strip() for name in group.split("|")] for group in self.features.split("+") if group]

    def covers(self, case):
        names = {case.model.name, *case.model.kinds.split()}
        if self.models and names.isdisjoint(self.models.split()):
            return False
        return all(case.has(*group) for group in self.feature_groups) and not case.has(*self.without.split())


def _read(file, table):
    entries = tomllib.loads((Path(__file__).parent / file).read_text("utf-8")).get(table, [])
    return [Entry(**entry) for entry in entries]


def listed(entries, case, question):
    return [entry for entry in entries if question in entry.questions and entry.covers(case)]


#: What a refusal `says` if it is a NaN in the answer, and not an error.
NAN = "NaN"
REFUSALS = _read("refusals.toml", "refusal")
ERRORS = [entry for entry in REFUSALS if entry.says != NAN]
NANS = [entry for entry in REFUSALS if entry.says == NAN]
WARNINGS = _read("refusals.toml", "warning")
FAULTS = _read("faults.toml", "fault")
