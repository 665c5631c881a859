"""Imports run one way, each large library has one home, and a name means one thing."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import vrdist

PACKAGE = Path(vrdist.__file__).parent
MAY_IMPORT = {
    "base": [],
    "arrays": ["base"],
    "usercode": ["base"],
    "data": ["base"],
    "store": ["base"],
    "simd": ["arrays"],
    "compiler": ["simd"],
    "problems": ["compiler", "usercode"],
    "oracle": ["problems"],
    "engines": ["oracle"],
    "contract": ["engines"],
    "plugin": ["contract"],
    "methods": ["contract"],
    "runtime": ["contract"],
    "conformance": ["runtime"],
    "config": ["runtime", "data"],
    "planning": ["config"],
    "cluster": ["planning"],
    "analysis": ["store"],
    "tracking": ["analysis"],
    "report": ["analysis"],
}
# This module writes a script's class in the names of `vrdist.plugin`, and only api/ imports it.
ABOVE_ITS_LAYER = "class_file.py"
HOMES = {"ray": "cluster", "mlflow": "tracking", "llvmlite": "simd", "numba": "simd"}
SOURCES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}


def reachable(layer):
    return {layer}.union(*map(reachable, MAY_IMPORT[layer]))


def imports(layer):
    """What a layer imports as it runs, with the places.

    A module of compat/ belongs to whichever layer uses it, so its imports count as that layer's.
    """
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
                    name = ".".join([*home, alias.name]).split(".")
                    if name[:2] != ["vrdist", "compat"]:
                        yield name, f"{path.name}:{node.lineno}"
                    elif (module := PACKAGE / "compat" / f"{name[2]}.py") not in paths:
                        paths.append(module)


@pytest.mark.parametrize("layer", sorted(MAY_IMPORT))
def test_a_layer_imports_only_those_below_it(layer):
    allowed = reachable(layer) | {"__version__"}
    ours = ((name[1:2], place) for name, place in imports(layer) if name[0] == "vrdist")
    found = [(name, place) for name, place in ours if not allowed.issuperset(name)]
    assert [each for each in found if not each[1].startswith(ABOVE_ITS_LAYER)] == []


def test_each_large_library_has_one_home():
    layers = {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py"}
    layers |= {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    found = ((layer, name[0], place) for layer in layers for name, place in imports(layer))
    assert [each for each in found if HOMES.get(each[1], each[0]) != each[0]] == []


def test_every_package_says_what_it_is_for():
    inits = (path for path in SOURCES if path.name == "__init__.py")
    assert [path for path in inits if not ast.get_docstring(SOURCES[path])] == []


def test_no_two_classes_share_a_name():
    statements = (node for tree in SOURCES.values() for node in tree.body)
    names = Counter(node.name for node in statements if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_method_reaches_into_the_runtime():
    found = [
        f"{path.name}:{node.lineno}"
        for path, tree in SOURCES.items()
        if path.is_relative_to(PACKAGE / "methods") or path.parent.name == "handwritten"
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr in ("_oracle", "_stepper_", "evaluations")
        and not ast.unparse(node.value).endswith("_allowance_")
    ]
    assert found == []
