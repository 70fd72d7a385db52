"""Which of a package's modules import which, read from the source, and the rules that those imports must keep."""

import ast
import graphlib
from importlib.util import resolve_name

# From the top down. A layer may import those below it, and those beside it as long as they do not import it back.
LAYERS = [
    {"__init__"},
    {"stats", "sklearn"},
    {"models"},
    {"results"},
    {"storage"},
    {"inputs"},
    {"inference", "graphics", "bayes"},
    {"fitting"},
    {"linalg", "terms"},
    {"families"},
    {"distributions"},
    {"special"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def read_imports(folder):
    """For each module of the package in `folder`, the package's modules that it imports, wherever it does so."""
    paths = {
        ".".join(path.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in sorted(folder.rglob("*.py"))
    }
    imports = {}
    for module, path in paths.items():
        package = module if path.stem == "__init__" else module.rpartition(".")[0]
        targets = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                targets.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                for alias in node.names:
                    submodule = f"{source}.{alias.name}"
                    targets.add(submodule if submodule in paths else source)
        imports[module] = sorted(targets & paths.keys())
    return imports


def layer(module):
    """The folder or top-level file that holds a module."""
    return module.split(".")[1] if "." in module else "__init__"


def _allowed(source, target):
    """A top-level module with no layer is a leaf: anyone may import it, and it imports only leaves and `special`."""
    if target not in DEPTH:
        return True
    if source not in DEPTH:
        return target == "special"
    return DEPTH[source] <= DEPTH[target]


def wrong_way(imports):
    """The (importer, imported) pairs that go against the order of the layers."""
    return [
        (module, target)
        for module, targets in imports.items()
        for target in targets
        if not _allowed(layer(module), layer(target))
    ]


def circle(imports):
    """A chain of names in which each imports the next and the last is the first; empty if there is none."""
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def between_neighbours(imports, package):
    """For each file or folder directly in `package`, the others there that it imports."""

    def neighbour(module):
        return module.removeprefix(f"{package}.").partition(".")[0] if module.startswith(f"{package}.") else None

    found = {}
    for module, targets in imports.items():
        if neighbour(module) is not None:
            found.setdefault(neighbour(module), set()).update(set(map(neighbour, targets)) - {neighbour(module), None})
    return found
