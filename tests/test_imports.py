"""Hosts and plugins use only the public API, and importing msbirth loads no extra."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import msbirth

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src" / "msbirth"
EXTRAS = {"dask", "distributed", "hypothesis", "matplotlib", "pytest", "stonesoup"}


def module_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


def imported(source, module=""):
    """Each dotted name that the source imports, or reads from `msbirth`, at any depth."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = module.split(".")[: -node.level] if node.level else []
            for alias in node.names:
                yield ".".join(filter(None, [*parents, node.module, alias.name]))
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "msbirth":
            yield f"msbirth.{node.attr}"


def private(source):
    """What the source takes from msbirth beyond its public names, attributes included."""
    names = [name for name in imported(source) if name.startswith("msbirth.")]
    nodes = list(ast.walk(ast.parse(source)))
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    defined |= {
        node.target.id for node in nodes if isinstance(getattr(node, "target", 0), ast.Name)
    }
    return [name for name in names if name.split(".")[1] not in msbirth.__all__] + [
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and node.attr not in defined
        and getattr(node.value, "id", None) not in ("self", "cls")
    ]


def sources(*folders):
    found = {path: path.read_text("utf-8") for folder in folders for path in folder.rglob("*.py")}
    assert found
    return found


def test_the_core_imports_no_plugin():
    for path, text in sources(PACKAGE).items():
        assert not [name for name in imported(text) if name.startswith("msbirth_")], path


def test_plugins_use_only_the_public_api():
    plugins = ROOT / "plugins"
    shipped = sources(*plugins.glob("msbirth_*"), plugins / "example" / "src")
    assert {path: private(text) for path, text in shipped.items() if private(text)} == {}


def test_tracking_uses_only_the_public_api_of_the_birth():
    allowed = {"tracking", "_base", "_compile", *msbirth.__all__}
    for path, text in sources(PACKAGE / "tracking").items():
        names = [name for name in imported(text, module_of(path)) if name.startswith("msbirth.")]
        assert [
            name for name in names if name.split(".")[1] not in allowed and "._readings" not in name
        ] == [], path


@pytest.mark.parametrize(
    "source", ["from msbirth.models.scan import Scan", "import msbirth._jit", "scan._tables"]
)
def test_a_private_name_is_noticed(source):
    assert private(source)


def loaded_by(code):
    listing = f"{code}\nimport sys\nprint(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", listing], text=True)
    return {name.partition(".")[0] for name in output.split()}


def test_importing_msbirth_loads_no_extra_and_no_numba():
    assert not loaded_by("import msbirth") & {*EXTRAS, "numba"}


def test_the_whole_public_api_and_verify_load_no_extra():
    code = "from msbirth import *\nfrom msbirth.testing import checks, removed_mass\nchecks('gate')"
    assert not loaded_by(code) & EXTRAS
