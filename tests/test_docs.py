"""The examples in the README, the manual and the docstrings run, and print what they show."""

import doctest
import importlib
import pkgutil
import re
import shlex
import shutil

import pytest
from matplotlib import pyplot

import hetmean_fast as hm
from hetmean_fast._cli import main
from hetmean_fast._cli.arguments import build_parser
from tests.helpers import EXAMPLES, ROOT

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
MODULES = [found.name for found in pkgutil.walk_packages(hm.__path__, "hetmean_fast.")]


def blocks(name, language):
    text = PAGES[name].read_text(encoding="utf-8")
    return re.findall(f"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def _in_a_copy_of_the_examples(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def test_docstrings():
    results = [doctest.testmod(importlib.import_module(name)) for name in [hm.__name__, *MODULES]]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 20


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "pycon")])
def test_python_examples(name):
    test = doctest.DocTestParser().get_doctest("\n".join(blocks(name, "pycon")), {}, name, name, 0)
    assert (
        doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        .run(test)
        .failed
        == 0
    )


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "console")])
def test_command_lines(name, capsys):
    for block in blocks(name, "console"):
        for command, shown in re.findall(
            r"^\$ hetmean (.*)\n((?:[^$].*\n|\n)*)", block, re.MULTILINE
        ):
            assert main(shlex.split(command)) == 0
            printed = capsys.readouterr().out
            assert printed == shown or not shown


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere_and_other_commands_parse(name):
    text = PAGES[name].read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!https:)([^)#]+)", text):
        assert (PAGES[name].parent / target).exists()
    for command in re.findall(r"^hetmean ([^#\n]*)", "".join(blocks(name, "sh")), re.MULTILINE):
        assert build_parser().parse_args(shlex.split(command)).command


def test_the_manual_names_everything_public():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES.values())
    modules = (hm, hm.estimators, hm.plots, hm.scenarios, hm.theory)
    names = [name for module in modules for name in module.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []
