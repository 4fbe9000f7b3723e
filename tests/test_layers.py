"""The package's shape: imports go one way, private fields stay private, and only the language knows
families."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

import pytest
from samples import ROOT

from ckdsl.language.families import built_in
from ckdsl.responses import KINDS

LAYERS = ["compute", "responses", "language", "data", "design", "genetics", "compiler", "study", "runtime"]
LAYERS += ["inference", "diagnostics", "procedures", "effects", "summaries", "analysis", "simulate"]
LAYERS += ["authoring", "report", "api", "plots", "sklearn", "cli", "__main__"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in (ROOT / "ckdsl").rglob("*.py")
    if "__pycache__" not in path.parts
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
        b for a, others in IMPORTS.items() if a.startswith("ckdsl.runtime") for b in others if depth(b) > 0
    }
    outside = {name for name in used if not name.startswith("ckdsl.runtime")}
    assert outside == {"ckdsl.compiler.plan", "ckdsl.genetics.flanks"}


def test_the_genetics_knows_arrays_and_no_model_or_file():
    used = {
        b for a, others in IMPORTS.items() if a.startswith("ckdsl.genetics") for b in others if depth(b) > 0
    }
    assert {name for name in used if not name.startswith("ckdsl.genetics")} == {"ckdsl.design.absorb"}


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
    assert places(wrong) == []


def places(wrong, outside=()):
    """The modules and lines of the nodes that are `wrong`, but for modules that start with `outside`."""
    modules = {name: tree for name, tree in MODULES.items() if not name.startswith(outside)}
    return [(name, node.lineno) for name, tree in modules.items() for node in ast.walk(tree) if wrong(node)]


def test_only_the_responses_know_the_names_of_their_kinds():
    def tests_a_kind(node):
        compared = ast.walk(node) if isinstance(node, ast.Compare | ast.MatchValue) else ()
        return any(isinstance(inner, ast.Constant) and inner.value in KINDS for inner in compared)

    assert places(tests_a_kind, ("ckdsl.responses",)) == []


def test_only_the_choice_of_procedure_asks_for_any():
    def asks(node):
        return (
            isinstance(node, ast.Attribute) and node.attr == "effects" and "part" in ast.unparse(node.value)
        )

    its_own = (
        "ckdsl.language",
        "ckdsl.procedures.response",
        "ckdsl.study.additive",
        "ckdsl.summaries.models",
    )
    assert [name for name, _ in places(asks, its_own)] == ["ckdsl.procedures"]
    users = {name for name, used in IMPORTS.items() if "ckdsl.procedures.response.procedure" in used}
    assert users == {"ckdsl.procedures", "ckdsl.procedures.questions.modifiers"}


def test_the_layers_below_the_driver_issue_no_warnings():
    issuers = {name for name, used in IMPORTS.items() if "ckdsl.compute.warn" in used}
    assert {name for name in issuers if depth(name) < LAYERS.index("analysis")} == {"ckdsl.compute.cluster"}

    def warns(node):
        if isinstance(node, ast.ImportFrom):
            return node.module == "warnings" and any(alias.name == "warn" for alias in node.names)
        return isinstance(node, ast.Call) and ast.unparse(node.func) == "warnings.warn"

    assert {name for name, _ in places(warns)} == {"ckdsl.compute.warn"}


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name for tree in MODULES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, times in names.items() if times > 1] == []


def test_the_root_holds_only_what_is_public():
    at_root = {path.stem for path in (ROOT / "ckdsl").glob("*.py")}
    assert at_root == {"__init__", "__main__", "errors", "plots", "sklearn"}
