"""Print pip constraints that hold every package with a lower bound in pyproject.toml at that bound."""

import re
import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
pins = set()
for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
    bounded = re.match(r"([\w.-]+)[^;]*?>=\s*([\w.]+)", requirement)
    if bounded:
        pins.add(f"{bounded[1]}=={bounded[2]}")
    elif requirement in project["dependencies"]:
        raise SystemExit(f"The dependency {requirement!r} needs a lower bound.")
print(*sorted(pins), sep="\n")
