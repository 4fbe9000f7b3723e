"""The docstrings of the public names: their examples run, and their sections agree with the code."""

import doctest
import inspect
import shutil

import pandas as pd
import pytest
from public_surface import CLASSES, PUBLIC, entries, members, sections
from samples import EXAMPLES

import ckdsl

DOCUMENTED = PUBLIC | {
    f"{name}.{member_name}": member
    for name, cls in CLASSES.items()
    for member_name, member in members(cls).items()
}
# The package makes the instances of its other classes, so their constructors are private.
CALLABLES = {
    name: value
    for name, value in DOCUMENTED.items()
    if (inspect.isroutine(value) and callable(value)) or name == "KnockoffSelector"
}
MAIN_CALLS = [
    "load",
    "parse",
    "load_result",
    "load_summary",
    "repeat",
    "knockoff_threshold",
    "KnockoffSelector",
    "Model.compile",
    "Model.run",
    "Model.pvalues",
    "Model.check",
    "Model.summarise",
    "Model.calibrate",
    "Model.simulate",
    "Model.power",
    "Model.write_knockoffs",
    "Program.knockoffs",
    "Program.run",
    "Program.explain",
    "Result.save",
    *ckdsl.plots.__all__,
]


@pytest.fixture(scope="module")
def instances():
    data = EXAMPLES / "gaussian_chain.csv"
    model, table = ckdsl.load(EXAMPLES / "gaussian_chain.ck"), pd.read_csv(data)
    program = model.compile(data)
    made = [
        model,
        program,
        program.statistic,
        program.audit(data, program.knockoffs(data, seed=1)),
        program.run(data, seed=1),
        model.check(data, copies=19, seed=1),
        ckdsl.Summary.from_covariance(table.iloc[:, :5].cov(), len(table)),
        model.simulate(50, seed=1),
        model.power(100, replicates=1, seed=1, jobs=1),
        model.calibrate(data, replicates=1, scenarios=["linear"], seed=1, jobs=1),
        ckdsl.sklearn.KnockoffSelector(model, random_state=1).fit(table.drop(columns="y"), table["y"]),
        *(cls("message") for cls in CLASSES.values() if issubclass(cls, Exception)),
    ]
    return {type(instance).__name__: instance for instance in made}


@pytest.mark.parametrize("name", [name for name in DOCUMENTED if ">>>" in (DOCUMENTED[name].__doc__ or "")])
def test_the_examples_run(name, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, {}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(examples, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)


def test_everything_public_has_a_docstring():
    assert [name for name, value in DOCUMENTED.items() if not (value.__doc__ or "").strip()] == []


@pytest.mark.parametrize("name", CALLABLES)
def test_parameters_are_those_of_the_signature(name):
    parameters = dict(inspect.signature(CALLABLES[name]).parameters)
    parameters.pop("self", None)
    described = entries(CALLABLES[name], "Parameters")
    assert list(described) == list(parameters)
    for parameter in parameters.values():
        kind, description = described[parameter.name]
        assert description and (kind or parameter.kind is parameter.VAR_KEYWORD), parameter.name
        if parameter.default is parameter.empty:
            assert "optional" not in kind and "default" not in kind, parameter.name
        elif parameter.default is None:
            assert kind.endswith(", optional"), parameter.name
        else:
            assert kind.endswith(f", default {parameter.default!r}".replace("'", '"')), parameter.name


@pytest.mark.parametrize("name", [name for name in CALLABLES if name not in CLASSES])
def test_what_is_returned_is_described(name):
    returns_something = inspect.signature(CALLABLES[name]).return_annotation not in (None, "None")
    assert bool(entries(CALLABLES[name], "Returns")) == returns_something


@pytest.mark.parametrize("name", CLASSES)
def test_attributes_are_those_of_an_instance(name, instances):
    cls, instance = CLASSES[name], instances[name]
    foreign_bases = [base for base in cls.__mro__ if not base.__module__.startswith("ckdsl.")]
    inherited = {attribute for base in foreign_bases for attribute in vars(base)}
    attributes = {attribute for attribute in dir(instance) if not attribute.startswith("_")} - inherited
    described = entries(cls, "Attributes")
    assert attributes - members(cls).keys() <= described.keys() <= attributes
    assert all(description for _, description in described.values())


@pytest.mark.parametrize("name", MAIN_CALLS)
def test_the_main_calls_have_examples_and_errors(name):
    assert ">>>" in sections(CALLABLES[name]).get("Examples", "")
    errors = entries(CALLABLES[name], "Raises")
    assert errors and all(issubclass(CLASSES[error], ckdsl.Error) for error in errors)
