import json

from typer.testing import CliRunner

from ckdsl.cli import app


def ckdsl(*arguments, code=0):
    outcome = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome


def as_json(*arguments, code=0):
    return json.loads(ckdsl(*arguments, "--format", "json", code=code).stdout)
