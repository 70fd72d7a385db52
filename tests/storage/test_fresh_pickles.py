"""Every public object is pickled as plain state: it names no class of this package, and no object of pandas."""

import copy
import importlib
import inspect
import pickle
import pickletools
import pkgutil
import re
import typing
from pathlib import Path

import numpy as np
import pandas as pd
import public_objects
import pytest
import saved_answers
from numpy.testing import assert_array_equal

import mixreg

RESTORE = ("mixreg.storage.pickling", "restore")
#: statsmodels' own table of tests is pickled by statsmodels, with its frame.
HOLDS_A_FRAME = {"Wald tests of terms"}


def named(content):
    """The (module, name) of each class and function that a pickle names, or that a pickle inside it does."""
    found, texts, memo, last = set(), [], [], None
    for code, argument, _ in pickletools.genops(content):
        if code.name == "MEMOIZE":
            memo.append(last)
        elif code.name != "FRAME":
            last = memo[argument] if code.name.endswith("GET") else argument
            if code.name == "STACK_GLOBAL":
                found.add((texts[-2], texts[-1]))
            elif isinstance(last, str):
                texts.append(last)
            elif isinstance(last, bytes) and last.startswith((b"\x80\x04\x95", b"\x80\x05\x95")):
                found |= named(last)
    return found


def named_from(packages, thing):
    return {(module, name) for module, name in named(pickle.dumps(thing, 4)) if module.split(".")[0] in packages}


def each_object(check):
    """The names of the objects that fail a check, with what it returned."""
    found = {name: check(thing, new) for name, (thing, new) in public_objects.made().items()}
    return {name: fault for name, fault in found.items() if fault}


def test_the_walk_finds_a_class_inside_a_nested_pickle():
    inner = pickle.dumps([np.ones(2), mixreg.SpikeError, mixreg.MeanWarning], 4)
    expected = {("mixreg.exceptions", "SpikeError"), ("mixreg.exceptions", "MeanWarning")}
    assert named_from({"mixreg"}, {"outer": pickle.dumps({"inner": inner}, 4)}) == expected


def test_no_pickle_names_anything_of_ours_but_restore():
    assert each_object(lambda thing, _: named_from({"mixreg"}, thing) - {RESTORE}) == {}


def test_no_pickle_names_pandas_or_what_pandas_brings():
    assert each_object(lambda thing, _: named_from({"pandas", "pyarrow", "pytz"}, thing)).keys() == HOLDS_A_FRAME


@pytest.mark.parametrize("again", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
@pytest.mark.slow
def test_every_object_comes_back_with_the_same_answers(again):
    for name, (thing, new) in public_objects.made().items():
        other = again(thing)
        assert type(other) is type(thing), name
        saved_answers.assert_same(saved_answers.full_answers(other, new), saved_answers.full_answers(thing, new))


def classes_in(annotation):
    """The classes of this package that a type names."""
    found = {cls for part in typing.get_args(annotation) for cls in classes_in(part)}
    is_ours = isinstance(annotation, type) and annotation.__module__.startswith("mixreg")
    return found | {annotation} if is_ours else found


def returned_by(function):
    """The classes of this package that a function or property says that it returns."""
    function = getattr(function, "fget", None) or getattr(function, "func", function)
    annotation = getattr(function, "__annotations__", {}).get("return")
    if not isinstance(annotation, str):
        return classes_in(annotation)
    namespace = vars(importlib.import_module(function.__module__))
    return {cls for word in re.findall(r"\w+", annotation) for cls in classes_in(namespace.get(word))}


def public_classes():
    """Those in an `__all__` or on the API pages, and those that anything public returns."""
    pages = "".join(path.read_text("utf-8") for path in (Path(__file__).parents[2] / "docs" / "api").glob("*.md"))
    waiting = [pkgutil.resolve_name(path) for path in re.findall(r"^::: (\S+)", pages, re.MULTILINE)]
    for module in (mixreg, mixreg.bayes, mixreg.distributions, mixreg.sklearn, mixreg.special, mixreg.stats):
        waiting += [getattr(module, name) for name in module.__all__]
    found = set()
    while waiting:
        thing = waiting.pop()
        if inspect.isfunction(thing):
            waiting += returned_by(thing)
        elif not isinstance(thing, type):
            waiting += classes_in(type(thing))
        elif thing not in found:
            found.add(thing)
            if thing.__name__.startswith("_"):  # a named distribution, whose public methods are scipy's
                continue
            members = [member for name, member in inspect.getmembers(thing) if not name.startswith("_")]
            waiting += [cls for member in members for cls in returned_by(member)]
    return found


def test_every_public_class_has_an_object_in_these_tests():
    things = [getattr(thing, "dist", thing) for thing, _ in public_objects.made().values()]
    classes = {cls for cls in public_classes() if not issubclass(cls, Exception)}
    assert mixreg.tables.PanelSummary in classes  # which only a method's annotation names
    missing = {cls for cls in classes if not any(isinstance(thing, cls) for thing in things)}
    assert not missing, "Add one of each to public_objects.py, and its questions to saved_answers.py."


@pytest.mark.parametrize("name", ["LimitWarning", "MeanWarning", "MissingValuesError", "SpikeError"])
def test_an_exception_names_only_itself(name):
    assert named_from({"mixreg"}, getattr(mixreg, name)("why")) == {("mixreg.exceptions", name)}


def pickled(name):
    thing = public_objects.made()[name][0]
    return thing, pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("again", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
@pytest.mark.parametrize("name", ["gig", "distribution, a hurdle"])
def test_a_distribution_carries_on_its_own_random_stream(name, again):
    law = pickled(name)[1]
    law.random_state = 7
    other = again(law)
    assert_array_equal(other.rvs(3), law.rvs(3))


def test_a_summary_keeps_a_users_edits():
    summary = pickled("summary")[1]
    summary.add_extra_txt(["A remark."])
    del summary.tables[0]
    assert pickle.loads(pickle.dumps(summary)).as_text() == summary.as_text()


def test_a_comparison_keeps_its_types():
    table, other = pickled("comparison")
    pd.testing.assert_frame_equal(other, table, check_exact=True)


def test_a_table_computed_from_a_comparison_can_be_pickled():
    table = pickled("comparison")[0]
    joined = pd.concat([table, table])
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(joined)), joined)


class OwnPrior(mixreg.bayes.SkewTPrior):
    pass


def test_a_users_subclass_stays_itself():
    other = copy.deepcopy(OwnPrior(nu_rate=0.2))
    assert (type(other), vars(other)) == (OwnPrior, vars(OwnPrior(nu_rate=0.2)))
