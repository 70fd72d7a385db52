"""Rebuilds api.md from the docstrings: python docs/build_api.py"""

import inspect
import re
import textwrap
from functools import cached_property
from pathlib import Path
from typing import Any

import mixreg
import mixreg.sklearn
from mixreg.models.base import MixregModel
from mixreg.results.averages import AveragePredictions
from mixreg.results.marginal_means import MarginalMeans
from mixreg.results.margins import MarginalEffects
from mixreg.results.posterior import SkewTPosterior
from mixreg.results.predictions import PredictionResults
from mixreg.results.residuals import Influence

INTRODUCTION = """# API reference

Built from the docstrings by `docs/build_api.py`. The public names are those in each module's `__all__`, and the
methods of the objects that they return. Models and results also inherit statsmodels' own methods, such as `f_test`."""


def _entries(body: str) -> str:
    """A numpydoc section as a list."""
    items = []
    for head, text in re.findall(r"^(\S.*)\n?((?:[ ].*\n?)*)", body, re.MULTILINE):
        name, _, kind = head.partition(" : ")
        items.append(f"- `{name}`{f' ({kind})' * bool(kind)}{': ' * bool(text)}{' '.join(text.split())}")
    return "\n".join(items)


def markdown(docstring: str) -> str:
    opening, *rest = re.split(r"^(\w+)\n-+\n", inspect.cleandoc(docstring), flags=re.MULTILINE)
    parts = [opening.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        listed = title != "Examples" and (title != "Returns" or "\n " in body)
        text = f"```pycon\n{body.strip()}\n```" if title == "Examples" else _entries(body) if listed else body.strip()
        parts.append(f"*{title}*\n\n{text}")
    return "\n\n".join(parts).replace("```", "\0").replace("``", "`").replace("\0", "```")


def _call(name: str, thing: Any) -> str:
    if isinstance(thing, property | cached_property):
        return name
    if hasattr(thing, "shapes"):
        return f"{name}({thing.shapes})"
    if isinstance(thing, type) and issubclass(thing, Exception):
        return name
    parameters = inspect.signature(thing).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return re.sub(r"<[^<>]* at 0x\w+>", "...", f"{name}{inspect.Signature(bare)}")


def entry(name: str, thing: Any, level: int = 3) -> str:
    text = type(thing).__doc__ if hasattr(thing, "shapes") else thing.__doc__
    call = textwrap.fill(_call(name, thing), 116, subsequent_indent="    ")
    return f"{'#' * level} {name}\n\n" + f"```text\n{call}\n```\n\n" * (call != name) + markdown(text)


def members(kind: type, besides: type = object) -> list[str]:
    """The documented methods and properties that this package gives a class."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("mixreg") and base not in besides.__mro__]
    found = {name: thing for base in own[::-1] for name, thing in vars(base).items() if not name.startswith("_")}
    described = (property, cached_property, classmethod, staticmethod, type(entry))
    names = [name for name, thing in sorted(found.items()) if isinstance(thing, described) and thing.__doc__]
    return [entry(name, getattr(kind, name), 4) for name in names]


def page() -> str:
    parts = [INTRODUCTION]
    for module in (mixreg, mixreg.stats, mixreg.bayes, mixreg.distributions, mixreg.special, mixreg.sklearn):
        parts.append(f"## {module.__name__}")
        for name in module.__all__:
            if not inspect.ismodule(thing := getattr(module, name)):
                returned = thing in (mixreg.LimitWarning, mixreg.MeanWarning, mixreg.bayes.Posterior)
                parts.append(f"### {name}\n\n{markdown(thing.__doc__)}" if returned else entry(name, thing))
                parts += members(thing, MixregModel) if inspect.isclass(thing) else []
        if module is mixreg:
            parts += ["### Methods of every model", *members(MixregModel)]
    parts.append("## What the methods return")
    for kind in (PredictionResults, AveragePredictions, MarginalMeans, MarginalEffects, Influence, SkewTPosterior):
        parts += [f"### {kind.__name__}\n\n{markdown(kind.__doc__)}", *members(kind, mixreg.bayes.Posterior)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
