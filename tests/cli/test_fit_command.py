import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hetmean_fast as hm
from tests.helpers import EXAMPLES, draw, example, run_python, start_python

NEWCOMB = ("fit", EXAMPLES / "newcomb.csv", "--column", "passage_time")
MICHELSON = ("fit", EXAMPLES / "michelson.csv", "--column", "speed", "--by", "experiment")


@pytest.mark.parametrize(
    ("flags", "options", "level"),
    [
        ((), {}, 0.95),
        (
            ("--sigma-min", 2, "--sigma-max", 30, "--confidence", 0.8),
            {"sigma_min": 2, "sigma_max": 30},
            0.8,
        ),
        (("--method", "paper"), {"method": "paper"}, 0.95),
        (("--method", "global"), {"method": "global"}, 0.95),
    ],
)
def test_json_is_the_librarys_result(hetmean, flags, options, level):
    status, out, _ = hetmean(*NEWCOMB, "--json", *flags)
    found, fit = json.loads(out), hm.fit(example("newcomb"), **options)
    assert (status, found["mu"], found["n"], found["converged"]) == (0, fit.mu, 66, True)
    assert (found["ci_low"], found["ci_high"]) == fit.confidence_interval(level)
    assert (found["mean"], found["median"]) == pytest.approx((26.2121212, 27))


def test_only_the_global_method_prints_a_proof(hetmean):
    assert "global maximum  to 0.0" in hetmean(*NEWCOMB, "--method", "global")[1]
    assert "global" not in hetmean(*NEWCOMB)[1]


def test_groups(hetmean):
    found = json.loads(hetmean(*MICHELSON, "--json")[1])
    assert [row["group"] for row in found] == list("12345")
    assert [row["mu"] for row in found] == hm.fit_many(
        example("michelson").reshape(5, 20)
    ).mu.tolist()
    assert len(hetmean(*MICHELSON, "--plot", "groups.pdf")[1].splitlines()) == 6
    assert Path("groups.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(("shift", "scale"), [(1.7e9, 1e-3), (0, 1e-20), (0, 1e20), (5, 1)])
def test_the_summary_keeps_the_digits_that_matter(hetmean, shift, scale):
    np.save("x.npy", x := shift + scale * draw("equal", 100))
    lines = dict(line.split(maxsplit=1) for line in hetmean("fit", "x.npy")[1].splitlines())
    assert float(lines["estimate"]) - shift == pytest.approx(hm.fit(x).mu - shift, abs=0.02 * scale)
    assert len(lines["estimate"]) < 18


def test_skipped_rows_small_samples_and_warnings_are_reported(hetmean):
    Path("x.csv").write_text("x\n5\n5\nNA\n5\n9\n")
    status, out, _ = hetmean("fit", "x.csv")
    assert status == 0
    for phrase in ("4 used, 1 skipped", "unbounded", "warning: the value 5 repeats"):
        assert phrase in out
    _, out, messages = hetmean("fit", "x.csv", "--json")
    assert json.loads(out)["ci_low"] is None
    assert "the value 5" in messages[0]


def test_labels_stay_text_everywhere(hetmean):
    labels = ["=1+1", "@x", "-5", "\x1b[31mred", r"$\bad{$", "empty"]
    Path("x.csv").write_text(
        "g,x\n" + "".join(f"{g},{'' if g == 'empty' else 1.5}\n" for g in labels)
    )
    status, out, _ = hetmean("fit", "x.csv", "--by", "g", "--plot", "x.png")
    assert (status, "\x1b" in out, r"\x1b[31mred" in out) == (0, False, True)
    assert hetmean("fit", "x.csv", "--by", "g", "--output", "out.csv")[:2] == (0, "")
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [row["group"] for row in rows] == ["'=1+1", "'@x", *labels[2:]]
    assert (rows[-1]["mu"], rows[-1]["skipped"]) == ("", "1")


def test_the_suffix_chooses_the_format(hetmean):
    for name in ("a.json", "a.tsv", "a.txt"):
        assert hetmean(*NEWCOMB, "--output", name, "--plot", "a.png") == (0, "", [])
    assert json.loads(Path("a.json").read_text())["n"] == 66
    assert Path("a.tsv").read_text().startswith("n\tskipped\tmu\t")
    assert Path("a.txt").read_text() == hetmean(*NEWCOMB)[1]
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_write_leaves_the_old_file(hetmean, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    Path("a.json").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    assert hetmean(*NEWCOMB, "--output", "a.json") == (
        1,
        "",
        ["hetmean: error: a.json: No space left on device"],
    )
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.json", "old")]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv"], "absent.csv: No such file"),
        (["x.csv", "--output", "./x.csv"], "is the input"),
        (["x.csv", "--output", "link.csv"], "is the input"),
        (["x.csv", "--output", "no/such.csv"], "folder does not exist"),
        (["x.csv", "--output", "a.png", "--plot", "a.png"], "same file"),
        (["x.csv", "--plot", "a.doc"], ".png"),
        (["x.csv", "--confidence", "95"], "such as 0.95"),
        (["x.csv", "--sigma-min", "-1"], "sigma_min must be positive"),
        (["x.csv", "--column", "two\nlines"], r"'two\nlines'"),
        (["x.csv", "--frobnicate"], "unrecognized"),
    ],
)
def test_an_error_is_one_line(hetmean, arguments, cause):
    Path("x.csv").write_text("1\n2\n3\n")
    os.link("x.csv", "link.csv")
    status, out, (message,) = hetmean("fit", *arguments)
    assert (status > 0, out, Path("x.csv").read_text()) == (True, "", "1\n2\n3\n")
    assert cause in message


def test_standard_input_through_the_module():
    command = [sys.executable, "-m", "hetmean_fast", "fit", "--json"]
    done = subprocess.run(command, input=b"1\n4\n", capture_output=True, check=True)
    assert json.loads(done.stdout)["mu"] == 2.5


@pytest.mark.parametrize(
    ("flag", "expected"), [("--help", "--column"), ("--version", hm.__version__)]
)
def test_help_and_version_do_not_wait_for_numba(flag, expected):
    code = f"""
        import sys; sys.modules["numba"] = None
        from hetmean_fast._cli import main; main(["fit", "{flag}"])
    """
    assert expected in run_python(code)


def test_compiling_is_announced_only_if_it_is_kept(tmp_path):
    code = "from hetmean_fast._cli import main; main({})".format
    np.save(large := tmp_path / "x.npy", np.random.default_rng(0).normal(size=200_000))
    process = start_python(code(["fit", str(large)]), NUMBA_CACHE_DIR=tmp_path / "large")
    first_line = process.stderr.readline()
    process.kill()
    process.communicate()
    assert first_line.startswith("hetmean: compiling")
    assert "estimate" in run_python(
        code(list(map(str, NEWCOMB))), NUMBA_CACHE_DIR=tmp_path / "small"
    )
    assert not list(tmp_path.glob("small/**/*.nbc"))
