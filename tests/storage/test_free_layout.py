"""Saved files do not depend on where the engine's classes are, or on what they and their fields are called."""

import ast
import copy
import importlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

import cloudpickle
import public_objects
import pytest
import samples
import saved_answers
from numpy.testing import assert_array_equal

import mixreg
from mixreg.storage.legacy import paths
from mixreg.storage.migrations.stand_ins import StandIn

PACKAGE = Path(mixreg.__file__).parent
FIELDS = ["reached", "designs", "effect_design", "bases", "filler", "disjoint", "derivative", "unsettled", "priors"]
FIELDS += ["is_cyclic", "by_label", "_kept", "_change", "_moments", "_states", "_notes", "panels", "sampling_factor"]
CLASSES = ["Block", "Problem", "Basis", "Quantity", "Limit", "Edge", "Parameter", "GeGa", "WithMasses", "GammaMixing"]
CLASSES += ["OverEffects", "OtherLink", "CodedDesign", "Domain", "Constraints", "Panel", "Moments", "_FittedDiscrete"]
PARTS = [f"{module}.{name}" for module, names in paths._PARTS.items() for name in names if not name.startswith("_")]
MODULES = ["fitting", "densities", "likelihood_ratio", "monte_carlo", "vuong", "gega"]

CHECK = """
import io, pickle, sys
# An editable install would supply the modules that the copy lacks.
sys.meta_path[:] = [finder for finder in sys.meta_path if not finder.__module__.startswith("__editable__")]
import mixreg, pandas
assert mixreg.__file__.startswith(sys.argv[1])
load = mixreg.load if pandas.__version__ < "3" else pickle.load
for entry in pickle.load(open(sys.argv[1] + "/entries", "rb")):
    entry.check(load(io.BytesIO(entry.content)))
"""


def renamed_copy(folder, names):
    """Copy the package with some identifiers and files renamed. Text in quotes stays, as it does in a refactoring."""
    used = set()

    def new(dotted):
        used.update(dotted.split("."))
        return ".".join(f"{name}_renamed" if name in names else name for name in dotted.split("."))

    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        for node in ast.walk(tree):
            for field in ("id", "attr", "arg", "name", "module"):
                if isinstance(getattr(node, field, None), str):
                    setattr(node, field, new(getattr(node, field)))
        target = folder.joinpath("mixreg", *map(new, path.relative_to(PACKAGE).parts))
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(ast.unparse(tree), "utf-8")
    return used & set(names)


def fresh():
    made = public_objects.made().values()
    ask = saved_answers.full_answers
    return [saved_answers.Entry(pickle.dumps(thing), new, ask(thing, new), ask) for thing, new in made]


def old():
    return list(saved_answers.released().values())


def old_with_engine_classes():
    """Distributions and predictions, from the oldest release and from the last."""
    return [
        entry
        for name, entry in saved_answers.released().items()
        if b"mixreg.families" in entry.content and ("format-3" in name or "masses" in name or "constrained" in name)
    ]


CHANGES = {"fields": FIELDS, "classes": CLASSES, "modules": MODULES}
CASES = [(change, files) for change in CHANGES for files in (old_with_engine_classes, old, fresh)]


@pytest.mark.parametrize(("change", "files"), samples.studies_except(CASES, CASES[0], CASES[6]))
@pytest.mark.slow
def test_files_open_after_a_renaming(change, files, tmp_path):
    """With new fields, the classes are still at their old paths. The other two changes vacate the paths."""
    assert renamed_copy(tmp_path, CHANGES[change]) == set(CHANGES[change])
    entries = files()
    assert len(entries) > 10
    (tmp_path / "entries").write_bytes(pickle.dumps(entries))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(Path(__file__).parents[1])])}
    subprocess.run([sys.executable, "-c", CHECK, str(tmp_path)], cwd=tmp_path, env=environment, check=True)


@pytest.mark.parametrize("path", PARTS)
def test_an_old_part_is_read_into_a_stand_in(path):
    """The pickle says: an empty instance of this class, and then the attributes {"y": 1}."""
    module, _, name = path.rpartition(".")
    part = pickle.loads(f"cmixreg.{module}\n{name}\n".encode() + b")\x81}Vy\nK\x01sb.")
    assert isinstance(part, StandIn)
    assert vars(part) == {"y": 1}


@pytest.mark.parametrize(
    "again", [copy.copy, copy.deepcopy, *(lambda x, by=by: pickle.loads(by.dumps(x)) for by in (pickle, cloudpickle))]
)
@pytest.mark.slow
def test_the_engines_own_objects_still_travel(again):
    """As they do to the workers of Dask and joblib, although old pickles name their classes."""
    problem = samples.problem(public_objects.made()["fit, patsy"][0].model)
    limiting = next(iter(problem.limit_problems.values()))
    other = again(limiting)
    assert type(other) is type(limiting)
    assert other.family == limiting.family
    assert vars(other).keys() <= vars(limiting).keys()
    assert_array_equal(other.rows.block.y, limiting.rows.block.y)


@pytest.mark.parametrize("path", paths._DOCUMENTED)
def test_a_class_can_be_imported_from_where_the_manual_of_a_release_showed_it(path):
    module, _, name = path.rpartition(".")
    assert getattr(importlib.import_module(f"mixreg.{module}"), name).__name__ == name
