"""The package's shape: imports go one way, private fields stay private, and only the language knows
families."""

import ast
from graphlib import TopologicalSorter

import pytest
from samples import ROOT

from ckdsl.language.families import built_in

LAYERS = ["language", "data", "compiler", "study", "runtime", "inference", "diagnostics", "analysis"]
LAYERS += ["simulate", "authoring", "report", "api", "plots", "sklearn", "cli", "__main__"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in (ROOT / "ckdsl").rglob("*.py")
}


def imported(tree):
    """Every module of the package that is imported anywhere, for types and inside functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


IMPORTS = {
    name: {other for other in imported(tree) if other in MODULES and other != "ckdsl"}
    for name, tree in MODULES.items()
    if name != "ckdsl"
}


def depth(module):
    """Modules outside every layer, such as errors and arrays, come before them all."""
    layer = module.split(".")[1]
    return LAYERS.index(layer) if layer in LAYERS else -1


def test_a_layer_imports_only_those_before_it():
    assert {path.name for path in (ROOT / "ckdsl").iterdir() if (path / "__init__.py").exists()} <= set(
        LAYERS
    )
    assert [(a, b) for a, others in IMPORTS.items() for b in others if depth(b) > depth(a)] == []


def test_there_is_no_circle_of_imports():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(IMPORTS)


def test_the_runtime_knows_plans_and_no_model():
    used = {
        b for a, others in IMPORTS.items() if a.startswith("ckdsl.runtime") for b in others if depth(b) >= 0
    }
    assert {name for name in used if not name.startswith("ckdsl.runtime")} == {"ckdsl.compiler.plan"}


@pytest.mark.parametrize("fault", ["private field", "family's name"])
def test_no_module_reaches_for(fault):
    def private(node):
        hidden = (
            isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__")
        )
        return hidden and ast.unparse(node.value) not in ("self", "cls", "super()", "os")

    def family(node):
        tests = isinstance(node, ast.Compare | ast.MatchValue | ast.Dict | ast.Subscript)
        inner = (
            one
            for part in (node.keys if isinstance(node, ast.Dict) else [node])
            if part
            for one in ast.walk(part)
        )
        return tests and any(isinstance(one, ast.Constant) and one.value in names for one in inner)

    # 'independent' is also a coupling.
    names = set(built_in()) - {"independent"}
    wrong = private if fault == "private field" else family
    assert [(name, n.lineno) for name, tree in MODULES.items() for n in ast.walk(tree) if wrong(n)] == []
