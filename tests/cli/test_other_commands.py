"""``hetmean combine`` and ``hetmean regress``."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hetmean_fast as hm
from tests.helpers import EXAMPLES, example

NEUTRON = (
    "combine",
    EXAMPLES / "neutron_lifetime.csv",
    "--column",
    "lifetime",
    "--errors",
    "error",
)
STACKLOSS = ("regress", EXAMPLES / "stackloss.csv", "--response", "stack_loss")


def test_combine_reports_the_figures_of_a_meta_analysis(hetmean, rng):
    x, groups = rng.exponential(size=200), np.arange(200) % 2
    pd.DataFrame({"x": x, "e": 0.1, "g": groups}).to_csv("x.csv", index=False)
    command = "combine", "x.csv", "--column", "x", "--errors", "e"
    result, found = hm.combine(x, errors=0.1), json.loads(hetmean(*command, "--json")[1])
    keys = "standard_error", "mu_p_value", "scatter", "i_squared", "prediction_high"
    figures = result.standard_error, result.p_value(), result.scatter, result.agreement.i_squared
    assert [found[key] for key in keys] == pytest.approx(
        [*figures, result.prediction_interval().high]
    )
    assert found["weights"] == pytest.approx(result.weights())
    assert (found["skewed"], found["p_value"]) == (True, result.agreement.p_value)
    out = hetmean(*command)[1]
    assert all(
        word in out for word in ("standard error", "tau", "prediction", "weight", "160 more")
    )
    assert "centre of the bulk" in out
    rows = json.loads(hetmean(*command, "--by", "g", "--json")[1])
    assert rows[1]["weights"] == pytest.approx(
        hm.combine(x, errors=0.1, groups=groups).weights()[1::2]
    )


def test_combine_gives_the_librarys_result(hetmean):
    table = pd.read_csv(NEUTRON[1])
    found = json.loads(hetmean(*NEUTRON, "--json", "--plot", "a.svg")[1])
    result = hm.combine(table.lifetime, errors=table.error)
    assert (found["mu"], found["n"], found["median"]) == (result.mu, 10, table.lifetime.median())
    assert (found["ci_low"], found["ci_high"]) == result.confidence_interval()
    assert found["weighted_mean"] == pytest.approx(
        np.average(table.lifetime, weights=table.error**-2)
    )
    assert [item["row"] - 1 for item in found["discounted"]] == np.flatnonzero(
        result.discounted()
    ).tolist()
    assert "<svg" in Path("a.svg").read_text()


@pytest.mark.parametrize("form", ["{} ± 0.{}", "{} +/- 0.{}", "{}({})", "({}±0.{})e0 s"])
@pytest.mark.parametrize("header", ["", "tau\n", "id;tau\n"])
def test_errors_are_read_from_the_cells(hetmean, form, header):
    pairs = [("877.75", "28"), ("878.50", "76"), ("880.70", "09")]
    Path("x.csv").write_text(
        header + "".join("q;" * (";" in header) + form.format(*p) + "\n" for p in pairs), "utf-8"
    )
    expected = hm.combine([877.75, 878.5, 880.7], errors=[0.28, 0.76, 0.09])
    assert json.loads(hetmean("combine", "x.csv", "--json")[1])["mu"] == expected.mu
    assert "does not use the errors" in hetmean("fit", "x.csv")[2][-1]


def test_groups_and_sources(hetmean):
    runs = np.arange(100)
    table = {"a": runs % 2, "b": runs % 20 // 2, "who": runs // 20, "x": example("michelson")}
    pd.DataFrame(table).to_csv("x.csv", index=False)
    command = "combine", "x.csv", "--column", "x", "--by", "a", "b", "--source", "who"
    found = json.loads(hetmean(*command, "--json", "--plot", "a.png")[1])
    assert [row["mu"] for row in found] == hm.combine(
        table["x"], groups=runs % 20, sources=runs // 20
    ).mu.tolist()
    assert (found[3]["group"], len(hetmean(*command)[1].split("\n\n")[0].splitlines())) == (
        "1 / 1",
        21,
    )
    assert hetmean(*command, "--no-pool", "--output", "a.csv")[0] == 0
    np.testing.assert_allclose(pd.read_csv("a.csv").mu, hm.average(table["x"].reshape(5, 20), 0))


def test_replicates_give_the_scatter_between_their_sources(hetmean):
    runs = np.arange(100)
    table = pd.DataFrame({"half": runs % 2, "who": runs // 20, "x": example("michelson")})
    table.to_csv("x.csv", index=False)
    command = "combine", "x.csv", "--column", "x", "--source", "who"
    scatter = hm.combine(table.x, sources=table.who).scatter
    assert json.loads(hetmean(*command, "--json")[1])["scatter"] == scatter
    assert f"tau {scatter:.3g}, between the sources" in hetmean(*command)[1]
    assert hetmean(*command, "--by", "half")[1].splitlines()[0].split()[-1] == "tau"
    hetmean(*command, "--output", "out.csv")
    assert "scatter" not in pd.read_csv("out.csv")


def test_odd_errors_and_empty_groups_are_reported(hetmean):
    Path("x.csv").write_text("g,x,e\na,1.5,0.1\na,1.7,\nb,,\nc,3.5,0.2\n")
    status, out, messages = hetmean("combine", "x.csv", "--errors", "e", "--by", "g")
    assert (status, "1 value(s) have no error" in messages[0]) == (0, True)
    assert out.endswith("warning (group b): the group has no numbers\n")
    Path("x.csv").write_text("x,e\n1.5,0.1\n1.7,-0.1\n")
    assert "row 2 is negative" in hetmean("combine", "x.csv", "--errors", "e")[2][0]


@pytest.mark.parametrize("chosen", [[], ["water_temperature", "air_flow"]])
def test_regress_gives_the_librarys_result(hetmean, chosen):
    table = pd.read_csv(STACKLOSS[1])
    model = hm.regress(table[chosen or table.columns[:3]], table.stack_loss)
    flags = ["--predictors", *chosen] if chosen else []
    found = json.loads(hetmean(*STACKLOSS, *flags, "--json", "--plot", "a.pdf")[1])
    assert model.to_dict().items() <= found.items()
    assert hetmean(*STACKLOSS, *flags, "--output", "a.tsv")[0] == 0
    pd.testing.assert_frame_equal(pd.read_csv("a.tsv", sep="\t", index_col=0), model.summary())


def test_regress_says_when_it_is_the_plain_fit(hetmean):
    Path("x.csv").write_text("x,y\n" + "".join(f"{i},{int(i % 7 == 0)}\n" for i in range(30)))
    words = "least squares, as most responses are equal"
    assert hetmean("regress", "x.csv", "--response", "y")[1].splitlines()[-1].endswith(words)
    assert "in effect" not in hetmean(*STACKLOSS)[1]


def test_regress_skips_gaps_and_refuses_an_unreadable_predictor(hetmean):
    Path("x.csv").write_text("who,x,y\na,1,2\nb,,3\nc,2,4\nd,3,6\ne,-999,1\n")
    found = json.loads(
        hetmean(
            "regress", "x.csv", "--response", "y", "--missing", "-999", "--no-intercept", "--json"
        )[1]
    )
    assert (found["names"], found["coef"], found["skipped"]) == (["x"], [pytest.approx(2)], 2)
    Path("x.csv").write_text("t,x,y\n4,<0.5,2\n1,<0.5,3\n2,0.7,4\n9,<0.5,6\n")
    assert "line 2: '<0.5' is a bound" in hetmean("regress", "x.csv", "--response", "y")[2][0]


@pytest.fixture
def sites(rng):
    table = pd.DataFrame({"site": list("cab") * 20, "lot": [7, 30] * 30, "x": rng.normal(size=60)})
    noise = rng.normal(0, np.where(table.site == "c", 2, 0.1)) + 9 * (table.index == 4)
    return table.assign(y=table.x + (table.site == "b") + noise)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "npy"])
def test_regress_makes_dummies_of_labels(hetmean, sites, suffix):
    name = f"x.{suffix}"
    if suffix == "npy":
        np.save(name, sites.to_records(index=False, column_dtypes={"site": "U1"}))
    else:
        getattr(sites, f"to_{suffix}".replace("xlsx", "excel"))(name, index=False)
    for flags, x in (
        (["--predictors", "x", "site"], sites[["x", "site"]]),
        (["--categories", "site", "lot"], sites[["x", "site", "lot"]].astype({"lot": "category"})),
        ([], sites[["lot", "x"]]),
    ):
        _, out, notes = hetmean("regress", name, "--response", "y", *flags, "--json")
        found, model = json.loads(out), hm.regress(x, sites.y)
        assert found["names"] == model.names
        for field in ("coef", "p_values", "residuals", "scales"):
            assert found[field] == pytest.approx(getattr(model, field), abs=1e-6)
        assert any("left out 'site'" in note for note in notes) == (not flags)


def test_regress_compares_the_groups_of_a_file_with_no_other_numbers(hetmean, sites):
    labels = sites.site.replace("a", "None").mask(sites.index == 0, "NA")
    sites.assign(site=labels, y=sites.y - sites.x)[["site", "y"]].to_csv("x.csv", index=False)
    out = hetmean("regress", "x.csv", "--response", "y")[1]
    for words in ("59 rows used, 1 skipped", "site[b]", "standard error", "from 0.", "row 5 (+"):
        assert words in out


@pytest.mark.parametrize("saves", [1, 2])
def test_the_index_that_pandas_saves_is_no_predictor(hetmean, sites, saves):
    sites[["x", "y"]][sites.site != "a"].to_csv("x.csv")
    if saves == 2:
        pd.read_csv("x.csv").to_csv("x.csv")
    command = "regress", "x.csv", "--response", "y", "--json"
    _, out, notes = hetmean(*command)
    assert json.loads(out)["names"] == ["intercept", "x"]
    assert sum("as an index" in note for note in notes) == saves
    assert len(json.loads(hetmean(*command, "--predictors", "1", "x")[1])["names"]) == 3


@pytest.mark.parametrize("mark", ["-", "", "n.d."])
def test_a_column_that_is_left_out_is_named(hetmean, sites, mark):
    flow = [mark] * 60 if not mark else [mark] * 50 + list(range(10))
    sites[["x", "y"]].assign(flow=flow).to_csv("x.csv", index=False)
    command = "regress", "x.csv", "--response", "y", "--json"
    assert "left out 'flow'" in hetmean(*command)[2][0]
    if mark:
        assert json.loads(hetmean(*command, "--missing", mark)[1])["names"][-1] == "flow"


def test_blank_sources_are_not_one_source(hetmean):
    Path("x.csv").write_text("lab,x\nA,1.1\n,1.4\nA,1.2\n ,0.7\nB,1.3\n?,0.9\nB,1.0\n")
    _, out, notes = hetmean("combine", "x.csv", "--source", "lab", "--missing", "?", "--json")
    assert list(json.loads(out)["source_sigmas"]) == ["A", "(row 2)", "(row 4)", "B", "(row 6)"]
    assert "3 value(s) have no source" in notes[0]


def test_a_fine_weighted_error_is_printed(hetmean):
    Path("x.csv").write_text("x,e\n1.23456,0.0002\n1.5,0.3\n0.9,0.3\n1.8,0.3\n")
    assert "1.23456 +/- 0.00020\n" in hetmean("combine", "x.csv", "--errors", "e")[1]


def test_a_saved_index_is_no_rival_of_the_one_measured_column(hetmean, sites):
    sites[["y"]].to_csv("x.csv")
    _, out, notes = hetmean("combine", "x.csv", "--json")
    assert (json.loads(out)["column"], "as an index" in notes[0]) == ("y", True)


def test_a_p_value_is_printed_only_for_a_null(hetmean):
    table = pd.read_csv(NEUTRON[1])
    p = hm.combine(table.lifetime, errors=table.error).p_value(880)
    assert "for a mean of" not in hetmean(*NEUTRON)[1]
    assert f"p, for a mean of 880  {p:.2g}" in hetmean(*NEUTRON, "--null", 880)[1]
    found = json.loads(hetmean(*NEUTRON, "--null", 880, "--json")[1])
    assert (found["null"], found["mu_p_value"]) == (880, p)
    assert "p(-1)" in hetmean(*NEUTRON, "--null", -1, "--by", "reference")[1]
    assert hetmean(*NEUTRON, "--null", "nan")[0] == 2


SHEET = "sample,r1,r2,r3\nA,1.02,1.07,0.98\nB,5.3,5.1,52.5\nC,3.3,,3.25\n"
REPLICATES = "--column", "r1", "--column", "r2", "--column", "r3"


def test_repeated_columns_are_replicates_and_a_typing_error_is_named(hetmean):
    Path("x.csv").write_text(SHEET)
    long = pd.read_csv("x.csv").melt("sample")
    labels = {"groups": long["sample"], "sources": long.variable}
    result = hm.combine(long.value, **labels, nan_policy="omit")
    command = "combine", *REPLICATES, "--by", "sample", "x.csv"
    found = json.loads(hetmean(*command, "--json")[1])
    assert [row["mu"] for row in found] == result.mu.tolist()
    assert found[1]["discounted"] == [{"row": 2, "value": 52.5, "source": "r3"}]
    assert hetmean(*command)[1].split("\n\n")[1].splitlines()[1].split()[:2] == ["B", "52.5"]
    fits = json.loads(hetmean("fit", *command[1:], "--json")[1])
    assert [row["n"] for row in fits] == [3, 3, 2]
    by_row = json.loads(hetmean("combine", "x.csv", *REPLICATES, "--source", "sample", "--json")[1])
    assert by_row["mu"] == hm.combine(long.value, sources=long["sample"], nan_policy="omit").mu


def test_a_file_may_follow_a_list_of_names(hetmean):
    path, response = STACKLOSS[1], STACKLOSS[2:]
    for flag in ("--predictors", "--categories"):
        expected = hetmean(*STACKLOSS, flag, "air_flow")
        assert hetmean("regress", *response, flag, "air_flow", path) == expected
    assert (
        "reads one FILE" in hetmean("regress", *response, flag, "air_flow", path, NEUTRON[1])[2][0]
    )


def test_an_interval_gets_the_digits_that_it_needs(hetmean):
    Path("x.csv").write_text("".join(f"429228004229873.{k}\n" for k in (13, 65, 29, 10, 31)))
    _, out, messages = hetmean("combine", "x.csv")
    found = json.loads(hetmean("combine", "x.csv", "--json")[1])
    assert f"{found['ci_low']} to {found['ci_high']}" in out
    assert "more digits than float64 holds" in messages[0]


def timings(path, **times):
    results = [{"command": name, "times": list(each)} for name, each in times.items()]
    Path(path).write_text(json.dumps({"results": results}))
    return path


def test_two_benchmarks_can_be_compared(hetmean, rng):
    path = timings("t.json", old=rng.normal(1.5, 0.01, 30), new=rng.normal(1, 0.01, 30))
    for flags in ([], ["--categories", "benchmark"], ["--predictors", "command"]):
        found = json.loads(hetmean("regress", path, "--response", "time", *flags, "--json")[1])
        assert found["names"][1] == "benchmark[old]"
        assert found["coef"] == pytest.approx([1, 0.5], abs=0.01)


def test_each_file_is_a_source_so_the_interval_allows_for_runs_that_differ(hetmean, rng):
    times = rng.normal(np.linspace(0.9, 1.1, 6)[:, None], 0.001, (6, 20))
    paths = [timings(f"{k}.json", a=run) for k, run in enumerate(times)]
    assert "differ more than the rounds" in "".join(hetmean("combine", paths[0])[2])
    _, out, messages = hetmean("combine", *paths, "--json")
    [found], expected = json.loads(out), hm.combine(times.ravel(), sources=np.arange(120) // 20)
    assert [found["ci_low"], found["ci_high"]] == pytest.approx(expected.confidence_interval())
    assert found["ci_high"] - found["ci_low"] > 0.1
    assert "differ more" not in "".join(messages)
    odd = timings("odd.json", a=times[0] + 9, b=times[0])
    _, out, messages = hetmean("combine", *paths, odd)
    assert (out.count("odd.json, row"), "(17 more)" in out) == (3, True)
    assert "differ more" in "".join(messages)  # b has only the one run
    assert "named twice" in hetmean("combine", paths[0], f"./{paths[0]}")[2][0]
    assert "is the input" in hetmean("combine", *paths, "--output", paths[3])[2][0]
    Path("x.csv").write_text("time\n1.5\n")
    assert "some do not" in hetmean("combine", paths[0], "x.csv")[2][0]
