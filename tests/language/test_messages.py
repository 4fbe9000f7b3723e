from pathlib import Path

import pytest

import ckdsl

TRANSCRIPTS = [
    case.split("\n--\n")
    for case in Path(__file__).with_name("errors.txt").read_text("utf-8").strip().split("\n\n")
]


@pytest.mark.parametrize(("model", "message"), TRANSCRIPTS, ids=[model for model, _ in TRANSCRIPTS])
def test_transcript(model, message):
    with pytest.raises(ckdsl.Error) as caught:
        ckdsl.parse(model).compile(rows=50)
    assert str(caught.value) == message


def test_error_names_the_file_and_counts_continued_lines(tmp_path):
    path = tmp_path / "model.ck"
    path.write_text("# A comment (\ncovariates [a,\n  b] ~ gaussian(\n\tprecision = chian)\n")
    with pytest.raises(ckdsl.ModelError) as caught:
        ckdsl.load(path)
    first, line, caret = str(caught.value).splitlines()
    assert first.startswith(f"{path}:4:14: Unknown graph 'chian'. Did you mean 'chain'?")
    assert line[caret.index("^") :].startswith("chian")


def test_a_long_line_is_cut_around_the_mistake():
    names = ", ".join(f"c{i}" for i in range(5000))
    with pytest.raises(ckdsl.ModelError) as caught:
        ckdsl.parse(f"covariates [{names}] ~ gausian")
    _, line, caret = str(caught.value).splitlines()
    assert len(line) < 120
    assert line[caret.index("^") :].startswith("gausian")


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ("covariates " + "[" * 10_000 + "x" + "]" * 10_000 + " ~ gaussian", "nest 50 deep"),
        ("covariates x[1.." + "9" * 5000 + "] ~ gaussian", "5,000,000 columns"),
        ("covariates [" + "x[1..4000000], " * 500 + "] ~ gaussian", "5,000,000 columns"),
        ("covariates x[1..100000] ~ gaussian(banded(50000))", "the limit is 50,000,000"),
        ("covariates x[1..100000] ~ mrf(complete)", "the limit is 50,000,000"),
        ("covariates x[1..4] ~ markov(states = 1000000000000)", "from 2 to 30,000"),
        ("covariates x[1..400000] ~ gaussian", "GB of memory"),
        ("".join(f"graph g{i} = g{i + 1}\n" for i in range(5000)) + "graph g5000 = chain", "nest 50 deep"),
    ],
    ids=lambda text: text[:40],
)
def test_limits(model, cause):
    with pytest.raises(ckdsl.Error, match=cause):
        ckdsl.parse(model).compile(rows=1_000_000)


def test_long_unions_and_doubling_names_stay_cheap():
    doubling = "graph g0 = chain\n" + "".join(f"graph g{i + 1} = g{i} + g{i}\n" for i in range(200))
    model = ckdsl.parse(doubling + "covariates x[1..9] ~ gaussian(" + " + ".join(["g200"] * 3000) + ")")
    assert model.compile(rows=40).to_dict()["parts"][0]["graph"]["edges"] == 8


def test_model_text_is_never_evaluated(tmp_path):
    with pytest.raises(ckdsl.ModelError):
        ckdsl.parse(f"covariates x ~ gaussian(mean = open('{tmp_path}/made', 'w'))")
    assert not list(tmp_path.iterdir())
