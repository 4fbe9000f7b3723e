"""`init` on designed studies: matched sets, subjects, surveys, proportions, endpoints and blanks."""

import numpy as np
import pandas as pd
import pytest
from samples import as_plink, frame, haplotypes

import ckdsl


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def model(data, response="y"):
    """The text on the rows in another order, which must give the same statements."""
    text = ckdsl.init(data, response=response).text
    if isinstance(data, pd.DataFrame):
        shuffled = data.sample(frac=1, random_state=0).reset_index(drop=True)
        assert statements(ckdsl.init(shuffled, response=response).text) == statements(text)
    return text


def statements(text, start=""):
    return [line for line in text.splitlines() if line.startswith(start) and line[:1] not in ("", "#")]


def comments(text):
    return " ".join(line[2:] for line in text.splitlines() if line.startswith("#"))


def run(text, data):
    return ckdsl.parse(text).run(data, seed=1, jobs=1)


def covariates(text, data):
    return ckdsl.parse(text).compile(data).to_dict()["parts"][0]["columns"]


def plain(rng, rows):
    return frame(rng.standard_normal((rows, 3)))


X = ["x1", "x2", "x3"]


@pytest.mark.parametrize("sizes", [[2] * 60, [5] * 40, [2, 3, 4, 5] * 15])
def test_sets_with_one_case_each_are_known_under_any_name(sizes, rng):
    sets = np.repeat(rng.permutation(len(sizes)), sizes)
    data = plain(rng, len(sets)).assign(q=sets, age=30 + sets % 25, y=1 * ~pd.Series(sets).duplicated())
    data["x1"] += 1.2 * data.y
    text = model(data.sort_values("y"))
    assert statements(text, "rows") == ["rows matched(q)"]
    assert f"{len(sizes)} of them have just one row where y is 1" in comments(text)
    result = run(text, data)
    assert (list(result.table.index), result.selected[:1]) == (X, ["x1"])


def test_a_few_sets_may_have_lost_their_case(rng):
    data = plain(rng, 300).assign(q=np.arange(300) // 3, y=[1, 0, 0] * 100).drop(index=[0, 3, 7])
    assert statements(model(data), "rows") == ["rows matched(q)"]


def test_choices_of_one_person_are_sets_within_a_cluster(rng):
    data = plain(rng, 360).assign(person=np.arange(360) // 12, task=np.arange(360) // 3, y=[1, 0, 0] * 120)
    assert statements(model(data), "rows") == ["rows matched(task)", "rows clustered(person)"]


def test_replicates_of_both_classes_make_a_cluster_and_no_set(rng):
    data = plain(rng, 240).assign(donor=np.arange(240) // 20, y=[0, 1] * 120)
    assert statements(model(data), "rows") == ["rows clustered(donor)"]
    assert statements(model(data.rename(columns={"donor": "stratum"})), "rows") == ["rows matched(stratum)"]


def test_pairs_in_a_wide_table(rng):
    data = frame(
        rng.standard_normal((40, 60)), who=[f"P{i // 2}" for i in range(40)], y=["healthy", "tumour"] * 20
    )
    assert statements(model(data), "rows") == ["rows matched(who)"]


@pytest.mark.parametrize(
    "who",
    [lambda k: np.char.add("S", k.astype(str)), lambda k: k, lambda k: (7 * k) % 12],
    ids=["text", "sorted", "mixed"],
)
def test_a_response_that_belongs_to_a_subject(who, rng):
    subject = np.arange(120) // 10
    data = plain(rng, 120).assign(
        q=who(subject), visit=np.arange(120) % 10, y=np.where(subject < 6, "ill", "well")
    )
    text = model(data)
    assert statements(text, "rows") == ["rows clustered(q)"]
    assert "12 values of q, of 10 rows each, and y belongs to each" in comments(text)


def test_donors_are_compared_and_not_their_samples(rng):
    data = plain(rng, 240).assign(sample=np.arange(240) // 6, donor=np.arange(240) // 24)
    text = model(data.assign(y=data.donor % 2))
    assert (statements(text, "rows"), covariates(text, data.assign(y=data.donor % 2))) == (
        ["rows clustered(donor)"],
        X,
    )


def test_too_few_donors_are_named(rng):
    data = plain(rng, 120).assign(donor=np.repeat(list("abcd"), 30), y=np.repeat([0, 1], 60))
    text = model(data)
    assert "So few cannot be compared" in comments(text)
    assert covariates(text, data) == X


def test_a_measurement_that_decides_the_response_is_tested(rng):
    data = plain(rng, 400).assign(mark=rng.binomial(30, 0.5, 400), age=rng.integers(20, 60, 400))
    text = model(data.assign(y=data.mark > 15))
    assert (statements(text, "rows"), statements(text, "covariates")) == ([], ["covariates rest ~ any"])


def surveyed(rng, strata, clusters, restart=True):
    stratum, psu = rng.integers(12, size=900), rng.integers(2, size=900)
    data = plain(rng, 900).assign(**{strata: stratum + 100, clusters: psu + 1 + 2 * stratum * (not restart)})
    data["x2"] += rng.standard_normal(24)[2 * stratum + psu]
    return data.assign(
        sex=rng.integers(1, 3, 900), finalwgt=rng.uniform(50, 500, 900), y=rng.standard_normal(900)
    )


@pytest.mark.parametrize(
    ("strata", "clusters", "restart"),
    [("SDMVSTRA", "SDMVPSU", True), ("q", "psu", True), ("strata", "q", True), ("stratum", "q", False)],
)
def test_a_survey(strata, clusters, restart, rng):
    data = surveyed(rng, strata, clusters, restart)
    text = model(data)
    assert statements(text, "rows") == [
        f"rows clustered({clusters}, within = {strata})",
        "rows weighted(finalwgt)",
    ]
    assert "24 clusters" in comments(text)
    assert list(run(text, data).table.index) == [*X, "sex"]


def test_a_survey_takes_the_weights_of_the_response_s_subsample(rng):
    data = surveyed(rng, "stratum", "q").drop(columns="q").rename(columns={"finalwgt": "WTINT2YR"})
    examined = rng.random(900) < 0.8
    data = data.assign(WTMEC2YR=data.WTINT2YR * examined, y=data.y.where(examined), repwt1=data.WTINT2YR / 2)
    text = model(data)
    assert {"rows weighted(WTMEC2YR)", "given stratum", "labels stratum"} <= set(statements(text))
    assert covariates(text, data) == [*X, "sex"]


def test_a_body_s_weight_is_no_sampling_weight(rng):
    data = plain(rng, 200).assign(weight=rng.lognormal(3, 0.7, 200), height=rng.normal(120, 30, 200))
    assert statements(model(data.assign(y=rng.standard_normal(200))), "rows") == []


@pytest.mark.parametrize(
    ("columns", "law"),
    [
        (lambda k, n: {"k": k, "n": n}, "binomial(trials = n)"),
        (lambda k, n: {"k": k, "q": n}, "binomial(trials = q)"),
        (lambda k, n: {"ncases": k, "ncontrols": n - k}, "binomial(failures = ncontrols)"),
        (lambda k, n: {"affected": k, "unaffected": n - k}, "binomial(failures = unaffected)"),
        (lambda k, n: {"a": k, "b": 20 - k}, "binomial(failures = b)"),
        (
            lambda k, n: {"dead": k, "alive": n - k, "total": n, "pc": (100 * k / n).round()},
            "binomial(trials = total)",
        ),
    ],
)
def test_successes_of_trials(columns, law, rng):
    n = rng.integers(2, 16, 150)
    more = columns(rng.binomial(n, 0.6), n)
    data, response = plain(rng, 150).assign(**more), next(iter(more))
    text = model(data, response)
    assert statements(text, "response") == [f"response {response} ~ {law}"]
    assert list(run(text, data).table.index) == X


def test_a_count_below_an_unrelated_number_is_no_proportion(rng):
    data = plain(rng, 200).assign(
        visits=rng.poisson(2, 200), age=rng.integers(20, 80, 200), size=rng.integers(500, 3000, 200)
    )
    assert statements(model(data, "visits"), "response") == ["response visits ~ count"]


@pytest.mark.parametrize("law", ["binomial", "binomial(trials = n, failures = f)"])
def test_a_binomial_takes_trials_or_failures(law):
    with pytest.raises(ckdsl.ModelError, match="either the trials or the failures"):
        ckdsl.parse(f"response k ~ {law}\ncovariates rest ~ any")


def followed(rng, rows=300):
    """The times and events of relapse and of death, under one censoring."""
    relapse, death, end = (rng.exponential(mean, rows).round(1) + 0.1 for mean in (60, 80, 100))
    last = np.minimum(death, end)
    return np.minimum(relapse, last), 1 * (relapse < last), last, 1 * (death <= end)


@pytest.mark.parametrize(
    "names",
    [
        ("ptime", "pstat", "futime", "death"),
        ("RFS", "Recurrence", "OS", "Death"),
        ("t2", "d2", "t1", "d1"),
        ("rtime", "recur", "dtime", "death"),
        ("days_to_relapse", "relapsed", "time", "status"),
        ("time_a", "q", "time", "status"),
    ],
)
def test_each_time_gets_its_own_event_and_the_other_endpoint_is_left_out(names, rng):
    columns = dict(zip(names, followed(rng), strict=True))
    data = plain(rng, 300).assign(**dict(sorted(columns.items())))
    for time, event in (names[:2], names[2:]):
        text = model(data, time)
        assert statements(text, "response") == [f"response {time} ~ survival(event = {event})"]
        assert covariates(text, data) == X
    assert "# covariates rest ~ any" in text.splitlines()


def test_what_only_follows_the_event_is_left_out_and_the_past_is_tested(rng):
    _, _, time, death = followed(rng)
    start = pd.Timestamp("2010-01-01") + pd.to_timedelta(rng.integers(2000, size=300), "D")
    data = plain(rng, 300).assign(
        smoking_years=rng.integers(40, size=300),
        smoking_status=rng.integers(2, size=300),
        wait_time=rng.exponential(30, 300),
        REL=rng.standard_normal(300),
        seen=start,
        time=(time * 10).round(),
        status=death,
        closed=start + pd.to_timedelta((time * 10).round(), "D"),
        time_years=(time * 10 / 365.25).round(2),
        chapter=np.where(death, rng.choice(["heart", "lung"], 300), None),
        q=np.where(death, rng.choice(["heart", "lung"], 300), "well"),
    )
    text = model(data, "time")
    assert covariates(text, data) == [*X, "smoking_years", "smoking_status", "wait_time", "REL", "seen"]
    assert f"chapter (filled in 0 of the {300 - death.sum()} rows where status is 0" in comments(text)


@pytest.mark.parametrize(
    ("name", "codes", "when"),
    [
        ("status", [2, 1, 3], "1"),
        ("status", [0, 2, 1], "2"),
        ("event", ["censored", "death", "transplant"], "death"),
        ("censor", [1, 0, 0], "0"),
        ("cens", [0, 1, 1], "1"),
    ],
)
def test_the_event_s_code_is_guessed_listed_and_stated(name, codes, when, rng):
    times = np.array([rng.uniform(50, 100, 300), rng.exponential(90, 300), rng.exponential(400, 300)])
    data = plain(rng, 300).assign(time=times.min(axis=0), **{name: np.array(codes)[times.argmin(axis=0)]})
    text, events = model(data, "time"), int((data[name].astype(str) == when).sum())
    assert all(f"{code} in {rows}" in comments(text) for code, rows in data[name].value_counts().items())
    result = run(text, data)
    assert {"event": name, "when": when, "events": events}.items() <= result.to_dict()["response"].items()
    assert f"{events} events where {name} is {when}" in " ".join(result.summary().split())


def test_the_end_of_a_study_shows_an_event_of_any_name(rng):
    weeks = rng.exponential(80, 300).round() + 1
    data = plain(rng, 300).assign(
        q=1 * (weeks <= 52), married=rng.integers(2, size=300), week=np.minimum(weeks, 52)
    )
    assert statements(model(data, "week"), "response") == ["response week ~ survival(event = q)"]


def test_a_measurement_beside_an_endpoint_is_no_time(rng):
    _, _, time, death = followed(rng)
    data = plain(rng, 300).assign(y=rng.integers(200, 600, 300), cens=death, days=time)
    text = model(data)
    assert (statements(text, "response"), covariates(text, data)) == (["response y"], X)


@pytest.mark.parametrize(("name", "levels"), [("stratum", 2), ("pair", 150), ("centre", 6)])
def test_stratified_survival(name, levels, rng):
    _, _, time, death = followed(rng)
    data = plain(rng, 300).assign(**{name: np.arange(300) % levels}, time=time, status=death)
    text = model(data, "time")
    assert statements(text, "rows") == [f"rows matched({name})"]
    assert list(run(text, data).table.index) == X


@pytest.mark.parametrize(
    ("file", "others", "left_out"),
    [
        ("b.csv", ["drugA", "drugB", "age"], ["drugB"]),
        ("b.csv", ["AZT", "DDI", "TDF"], ["DDI", "TDF"]),
        ("outcomes.csv", ["pain", "sleep", "pain_baseline"], ["sleep"]),
        ("b.csv", ["y", "z1", "z2"], []),
        ("b.csv", ["glucose", "age", "bmi"], []),
    ],
)
def test_the_response_s_sisters_in_a_file_of_their_own(file, others, left_out, rng, tmp_path):
    ids, files = [f"s{i}" for i in range(100)], [tmp_path / "a.csv", tmp_path / file]
    plain(rng, 100).assign(sample=ids).to_csv(files[0], index=False)
    pd.DataFrame(rng.standard_normal((100, 3)), columns=others).assign(sample=ids).to_csv(
        files[1], index=False
    )
    assert covariates(model(files, others[0]), files) == [
        *X,
        *(name for name in others[1:] if name not in left_out),
    ]


def test_blanks_and_pooled_samples_are_left_out(rng):
    kinds = np.repeat(["case", "control", "Pooled QC", "blank"], [40, 40, 10, 5])
    data = plain(rng, 95).assign(y=kinds)
    text = model(data)
    assert statements(text, "r") == ["response y", "rows where y = [case, control]"]
    assert "Pooled QC in 10 rows, blank in 5, case in 40, control in 40" in comments(text)
    data = data.assign(sample_type=np.where(np.arange(95) < 80, "Sample", "QC"), y=rng.standard_normal(95))
    assert run(model(data), data).to_dict()["rows"] == 80


def test_other_classes_are_all_kept_with_a_filter_ready(rng):
    text = model(plain(rng, 90).assign(y=np.repeat(["new", "standard", "placebo"], [40, 30, 20])))
    assert statements(text, "rows") == []
    assert "# rows where y = [new, standard]" in text.splitlines()


def test_repeated_measurements_join_to_a_table_or_a_genotype(rng, tmp_path):
    ids = [f"s{i}" for i in range(60)]
    plots = pd.DataFrame({"line": ids * 3, "y": rng.standard_normal(180)})
    for other in (plain(rng, 60).assign(line=ids), as_plink(tmp_path / "g.bed", haplotypes(rng, 60, 30))):
        text = model([other, plots])
        assert statements(text, ("id", "rows")) == ["id line", "rows clustered(line)"]
        assert len(run(text, [other, plots]).table) > 2


def test_sets_are_offered_beside_markers(rng, tmp_path):
    people = pd.DataFrame({"IID": [f"s{i}" for i in range(80)], "q": np.arange(80) // 2, "y": [0, 1] * 40})
    text = model([as_plink(tmp_path / "g.bed", haplotypes(rng, 80, 30)), people])
    assert "# rows matched(q)" in text.splitlines()


def test_a_few_herds_are_clusters_if_they_are_visited_in_turn_or_treated_as_wholes(rng):
    data = plain(rng, 48).assign(herd=np.arange(48) // 4, y=rng.standard_normal(48))
    assert statements(model(data), "rows") == []
    for more in ({"period": np.arange(48) % 4}, {"treated": data.herd % 2}):
        assert statements(model(data.assign(**more)), "rows") == ["rows clustered(herd)"]


def test_pairs_beside_a_measurement_are_sets_unless_they_share_a_column(rng):
    data = plain(rng, 60).assign(pair=np.arange(60) // 2, y=rng.standard_normal(60))
    assert statements(model(data), "rows") == ["rows matched(pair)"]
    assert statements(model(data.assign(age=20 + data.pair % 17)), "rows") == ["rows clustered(pair)"]


def test_subjects_who_are_numbered_afresh_in_each_centre(rng):
    person = np.arange(240) // 4
    own = {"age": rng.integers(20, 70, 60)[person], "arm": rng.integers(2, size=60)[person]}
    data = plain(rng, 240).assign(**own, id=person % 30, q=person // 30, y=rng.standard_normal(240))
    assert statements(model(data), "rows") == ["rows clustered(id, within = q)"]
    assert statements(model(data.assign(id=person)), "rows") == ["rows clustered(id)"]


def test_one_of_several_stacked_endpoints_is_offered(rng):
    first, relapsed, last, died = followed(rng, 100)
    data = pd.concat([plain(rng, 100).assign(id=range(100))] * 2, ignore_index=True)
    text = model(
        data.assign(etype=np.repeat([1, 2], 100), time=[*first, *last], status=[*relapsed, *died]), "time"
    )
    assert statements(text, "rows") == ["rows clustered(id)"]
    assert "# rows where etype = 1" in text.splitlines()


def test_a_blank_ballot_is_an_answer(rng):
    data = plain(rng, 90).assign(y=np.repeat(["for", "against", "Blank ballot"], [40, 40, 10]))
    assert statements(model(data), "rows") == []


def test_a_column_that_only_cases_have_is_left_out_unless_an_assay_has_gaps_throughout(rng):
    case = np.arange(400) % 2
    only = np.where(case, rng.standard_normal(400), np.nan)
    data = plain(rng, 400).assign(y=case, stage=only)
    assert covariates(model(data), data) == X
    assay = frame(
        np.where(rng.random((400, 30)) < 0.05, np.nan, rng.standard_normal((400, 30))), y=case, q=only
    )
    assert "q" in covariates(model(assay), assay)


def test_a_flag_that_is_made_from_one_class_is_left_out(rng):
    data = plain(rng, 150).assign(
        y=["CD", "UC", "well"] * 50, CD4=rng.standard_normal(150), flare=rng.random(150) < 0.4
    )
    data["flareUC"] = data.flare & (data.y == "UC")
    assert covariates(model(data), data) == [*X, "CD4", "flare"]
