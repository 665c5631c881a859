"""Imports run one way, and each large library has one home."""

import ast
from pathlib import Path

import pytest

import vrdist

PACKAGE = Path(vrdist.__file__).parent
BASE = {"choices", "errors", "limits", "locks", "passwords", "paths", "plurals", "user_code"}
MAY_IMPORT = {
    **dict.fromkeys([*BASE, "kernels", "data", "store"], ()),
    "problems": ["kernels"],
    "runtime": ["problems"],
    "plugin": ["runtime"],
    "methods": ["plugin"],
    "planning": ["runtime", "data"],
    "cluster": ["planning"],
    "analysis": ["store"],
    "tracking": ["analysis"],
    "report": ["analysis"],
}
HOMES = {"ray": "cluster", "mlflow": "tracking", "llvmlite": "kernels", "numba": "kernels"}


def reachable(layer):
    return {layer}.union(*map(reachable, MAY_IMPORT[layer]))


def imports(layer):
    """What a layer imports as it runs, with the places."""
    paths = [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert paths
    for path in paths:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        tree.body = [
            n for n in tree.body if "TYPE_CHECKING" not in ast.unparse(getattr(n, "test", n))[:13]
        ]
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                home = [node.module] if isinstance(node, ast.ImportFrom) else []
                for alias in node.names:
                    yield ".".join([*home, alias.name]).split("."), f"{path.name}:{node.lineno}"


@pytest.mark.parametrize("layer", sorted(MAY_IMPORT))
def test_a_layer_imports_only_those_below_it(layer):
    allowed = reachable(layer) | BASE | {"__version__"}
    ours = ((name[1:2], place) for name, place in imports(layer) if name[0] == "vrdist")
    assert [(name, place) for name, place in ours if not allowed.issuperset(name)] == []


def test_each_large_library_has_one_home():
    layers = {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py"}
    layers |= {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    found = ((layer, name[0], place) for layer in layers for name, place in imports(layer))
    assert [each for each in found if HOMES.get(each[1], each[0]) != each[0]] == []
