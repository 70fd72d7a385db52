"""The shape of the source: imports run one way."""

from pathlib import Path

import import_rules
import pytest

PACKAGE = Path(__file__).parent.parent / "mixreg"
PACKAGES = sorted(PACKAGE.rglob("__init__.py"))


@pytest.fixture(scope="module")
def imports():
    return import_rules.read_imports(PACKAGE)


def test_every_folder_has_a_place_among_the_layers():
    folders = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.glob("*/**/*.py")}
    assert folders
    assert folders <= import_rules.DEPTH.keys()


def test_imports_run_one_way(imports):
    assert any(imports.values())
    assert import_rules.wrong_way(imports) == []


def test_no_modules_import_each_other_in_a_circle(imports):
    circle = import_rules.circle(imports)
    assert not circle, " imports ".join(circle)


@pytest.mark.parametrize("package", [".".join(x.parent.relative_to(PACKAGE.parent).parts) for x in PACKAGES])
def test_the_folders_of_a_package_import_each_other_one_way(imports, package):
    circle = import_rules.circle(import_rules.between_neighbours(imports, package))
    assert not circle, " imports ".join(circle)


@pytest.fixture
def made_up(tmp_path):
    """The imports of a package `toy`, whose files are empty but for those given."""

    def read(sources):
        empty = ["__init__", "sklearn", "tables", "exceptions", "special/jet", "models/base", "bayes/a"]
        empty += ["inference/a", "fitting/__init__", "fitting/a", "fitting/b"]
        for name, source in (dict.fromkeys(empty, "") | sources).items():
            path = tmp_path / "toy" / f"{name}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(source)
        return import_rules.read_imports(tmp_path / "toy")

    return read


@pytest.mark.parametrize(
    "back",
    [
        "from .a import thing",
        "from . import a",
        "from ..fitting.a import thing",
        "from toy.fitting.a import thing",
        "from toy.fitting import a",
        "import toy.fitting.a as a",
        "if TYPE_CHECKING:\n    from .a import Thing",
        "def late():\n    from .a import thing",
    ],
)
def test_the_checker_finds_a_circle_however_it_is_written(made_up, back):
    imports = made_up({"fitting/a": "from .b import other", "fitting/b": back})
    assert set(import_rules.circle(imports)) == {"toy.fitting.a", "toy.fitting.b"}


def test_the_checker_finds_a_circle_through_an_init_file(made_up):
    imports = made_up(
        {"fitting/__init__": "from .a import x", "fitting/a": "from .b import y", "fitting/b": "from . import x"}
    )
    assert set(import_rules.circle(imports)) == {"toy.fitting", "toy.fitting.a", "toy.fitting.b"}


def test_the_checker_finds_a_circle_between_layers_side_by_side(made_up):
    imports = made_up({"bayes/b": "from ..inference import a", "inference/b": "from ..bayes import a"})
    assert set(import_rules.circle(import_rules.between_neighbours(imports, "toy"))) == {"bayes", "inference"}


@pytest.mark.parametrize(
    ("file", "source", "target"),
    [
        ("fitting/a", "from ..models.base import Model", "toy.models.base"),
        ("fitting/a", "def late():\n    import toy.models.base", "toy.models.base"),
        ("fitting/a", "if TYPE_CHECKING:\n    from toy.models import base", "toy.models.base"),
        ("models/base", "from .. import __version__", "toy"),
        ("models/base", "from .. import sklearn", "toy.sklearn"),
        ("tables", "from .fitting import a", "toy.fitting.a"),
    ],
)
def test_the_checker_finds_an_import_that_runs_the_wrong_way(made_up, file, source, target):
    assert import_rules.wrong_way(made_up({file: source})) == [("toy." + file.replace("/", "."), target)]


def test_the_checker_passes_a_sound_package(made_up):
    imports = made_up(
        {
            "__init__": "from . import sklearn",
            "sklearn": "from .models import base",
            "models/base": "import numpy\nfrom ..fitting import a\nfrom .. import tables",
            "fitting/__init__": "from .a import thing",
            "fitting/a": "from . import b",
            "tables": "from .special import jet\nfrom . import exceptions",
            "special/jet": "from ..exceptions import Error",
        }
    )
    assert import_rules.wrong_way(imports) == import_rules.circle(imports) == []
