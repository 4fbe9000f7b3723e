"""Public data with known answers, from the command line and unedited."""

import shutil

import numpy as np
import pandas as pd
import pytest
from cli.commands import as_json, ckdsl

MOUSE = """\
# Which stretches of the genome decide coat colour?
id MouseNum
covariates table("b6btbr_gmap.csv") where chr != X ~ markov(by = chr, states = [BB, BR, RR])
group window(pos, 20)
adjust Sex
response agouti_tan ~ binary
"""


@pytest.fixture
def model(tmp_path, real_data):
    shutil.copyfile(real_data / "mouse_cross" / "b6btbr_gmap.csv", tmp_path / "b6btbr_gmap.csv")

    def write(text):
        (tmp_path / "model.ck").write_text(text)
        return tmp_path / "model.ck"

    return write


@pytest.fixture
def mouse(real_data):
    return [real_data / "mouse_cross" / f"b6btbr_{name}.csv" for name in ("geno", "pheno", "covar")]


def positions(real_data, selected):
    """How many of the selected mutations' positions an independent study found, and how many it did not."""
    known = {line.split()[0] for line in (real_data / "hiv" / "PI_tsm.txt").read_text().splitlines()}
    found = {name[1:].partition(".")[0] for name in selected}
    return len(found & known), len(found - known)


def test_hiv(model, real_data):
    path = model("covariates rest ~ gaussian\nresponse log_resistance\nselect fdr = 0.2")
    runs = [as_json("run", path, real_data / "hiv" / "apv.csv", "--seed", seed) for seed in (1, 2, 3)]
    counts = [positions(real_data, run["selected"]) for run in runs]
    known, others = np.median(counts, axis=0)
    assert known >= 15
    assert others <= 6
    assert not runs[0]["guarantee"]["exact"]


def test_uncleaned_hiv(model, real_data):
    path = model(
        "covariates rest except [ATV, IDV, LPV, NFV, RTV, SQV] ~ gaussian\nresponse APV\nselect fdr = 0.2"
    )
    run = as_json("run", path, real_data / "hiv" / "PI_binary.csv", "--seed", 1)
    assert (run["rows"], run["labeled_rows"], len(run["table"]["name"])) == (846, 767, 361)
    assert all(word in " ".join(run["warnings"]) for word in ("Duplicate", "Collinear"))
    known, others = positions(real_data, run["selected"])
    assert known > others


def test_mouse_run(model, mouse):
    run = as_json("run", model(MOUSE), *mouse, "--copies", 1, "--statistic", "lasso", "--seed", 1)
    assert (run["rows"], run["labeled_rows"], len(run["groups"])) == (544, 535, 79)
    assert pd.DataFrame(run["table"]).set_index("name").W.idxmax() in ("2:60-80", "2:80-100")
    assert "pvalues" in run["why_empty"]


@pytest.mark.usefixtures("no_screen")
def test_mouse_pvalues(model, mouse):
    """The markers most tied to agouti_tan are at 76 to 79 cM. Window 2:40-60 stands out against the raw
    response only while rs3090608, the marker on its boundary, is in the model: it is often mistyped."""

    def holm(text, *options):
        table = pd.DataFrame(
            as_json("pvalues", model(text), *mouse, "--seed", 1, *options)["table"]
        ).set_index("name")
        return table, list(table.index[table.p_holm < 0.05])

    assert holm(MOUSE, "--residual", "marginal")[1] == ["2:40-60"]
    table, passing = holm(MOUSE.replace("!= X", "!= X except rs3090608"), "--residual", "marginal")
    assert not passing
    assert table.p_value["2:40-60"] > 0.2
    table, passing = holm(MOUSE)
    assert not passing
    assert table.p_value["2:60-80"] < 0.05


def test_mouse_markers_are_not_quite_a_first_order_chain(model, mouse):
    found = as_json("check", model(MOUSE), *mouse, "--seed", 1, "--copies", 19, code=1)
    assert found["findings"][-1]["suggestion"] == "markov(order = estimated, by = chr, states = [BB, BR, RR])"


def test_breast_cancer(model, real_data):
    path = model(
        'covariates like("X*") ~ gaussian\ngiven [age, er]\nresponse t.tdm ~ survival(event = e.tdm)'
    )
    run = as_json("run", path, real_data / "breast_cancer" / "gse7390.csv", "--seed", 1)
    assert (run["response"]["kind"], run["response"]["events"]) == ("survival", 51)
    assert run["plan"]["free_parameters"] == 76 * (1 + 2) + 76 * 77 // 2
    assert all(run["table"]["testable"])
    # With 51 events, no gene stands out given all the others.
    assert run["selected"] == []
    assert "The smallest p-value is" in run["why_empty"]


def test_lct_formats_agree(model, real_data, tmp_path):
    path, folder = (
        model("id IID\ncovariates rest ~ markov(by = chr)\ngiven pop\ngroup window(pos, 20000)"),
        real_data / "lct",
    )
    for source, out in (("LCT.bed", "plink.csv"), ("LCT.vcf.gz", "vcf.csv"), ("LCT.vcf.gz", "vcf.bed")):
        ckdsl(
            "knockoffs",
            path,
            folder / source,
            folder / "population.csv",
            "--seed",
            1,
            "--out",
            tmp_path / out,
        )
    assert (tmp_path / "plink.csv").read_bytes() == (tmp_path / "vcf.csv").read_bytes()
    copy = pd.read_csv(tmp_path / "vcf.csv", index_col=0)
    assert (copy.shape, copy.isna().sum().sum()) == ((503, 607), 3)
    import ckdsl as api

    data = [folder / "LCT.bed", folder / "population.csv"]
    assert api.load(path).compile(data).audit(data, tmp_path / "vcf.bed").passed


@pytest.mark.parametrize(("name", "nodes", "edges"), [("states48.gal", 48, 107), ("sids2.gal", 100, 231)])
@pytest.mark.usefixtures("no_tuning")
def test_gal_files(model, real_data, name, nodes, edges):
    file = (real_data / "neighbours" / name).resolve()
    path = model(f'covariates x[1..{nodes}] ~ gaussian(precision = edges("{file}"))')
    plan = as_json("explain", path, "--rows", 100)
    assert (plan["parts"][0]["graph"]["edges"], plan["free_parameters"], plan["untestable"]) == (
        edges,
        2 * nodes + edges,
        [],
    )


def unedited(tmp_path, files, *options):
    """From the files to a report, with the model that init writes."""
    ckdsl("init", *files, *options, "--out", tmp_path / "first.ck")
    data = [file for file in files if "gmap" not in file.name]
    run = as_json("run", tmp_path / "first.ck", *data, "--seed", 1, "--out", tmp_path / "out")
    assert (tmp_path / "out" / "report.html").stat().st_size
    return run


def test_pbc_and_gasoline_need_no_edit(real_data, tmp_path_factory):
    pbc, gasoline = (
        unedited(tmp_path_factory.mktemp(name), [real_data / "tables" / f"{name}.csv"])
        for name in ("pbc", "gasoline")
    )
    assert (pbc["response"]["kind"], pbc["response"]["events"], pbc["left_out"]) == ("survival", 161, ["id"])
    assert {"bili", "age"} <= set(pbc["selected"])
    assert (gasoline["response"]["name"], gasoline["left_out"]) == ("octane", [])


@pytest.mark.rendered
def test_crosses_give_their_published_loci(real_data, tmp_path_factory):
    def chromosomes(files, *options):
        run = unedited(tmp_path_factory.mktemp("cross"), sorted(real_data.glob(files)), *options)
        return {name.partition(":")[0] for name in run["selected"]}

    assert chromosomes("crosses/listeria.csv") >= {"5", "13"}
    assert "16" in chromosomes("crosses/iron_*", "--response", "liver")
