"""The examples in the README, the manual and the docstrings run, and print what they show."""

import doctest
import importlib
import inspect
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
MODULES = [module.name for module in pkgutil.walk_packages(hm.__path__, "hetmean_fast.")]


def blocks(name, language):
    text = PAGES[name].read_text(encoding="utf-8")
    return re.findall(f"^```{re.escape(language)}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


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
    script = "".join(blocks(name, "sh")).replace("\\\n", " ")
    for command in re.findall(r"^hetmean ([^#\n]*)", script, re.MULTILINE):
        assert build_parser().parse_args(shlex.split(command)).command


def test_the_manual_names_everything_public():
    pages = [page for name, page in PAGES.items() if name != "reference.md"]
    manual = "".join(page.read_text(encoding="utf-8") for page in pages)
    modules = (hm, hm.estimators, hm.plots, hm.scenarios, hm.theory)
    names = [name for module in modules for name in module.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []


def names_in_the_reference():
    names, module = set(), None
    text = "".join(blocks("reference.md", "{eval-rst}"))
    for directive, name in re.findall(r"^\.\. (\w+):: (\S+)", text, re.MULTILINE):
        if directive in ("automodule", "currentmodule"):
            module = name
        if directive != "currentmodule":
            names.add(name if directive == "automodule" else f"{module}.{name}")
    return names


def test_the_reference_lists_every_public_name():
    public = {"hetmean_fast._average.heterogeneity.Agreement", "hetmean_fast.sklearn"}
    for suffix in ("", ".estimators", ".plots", ".scenarios", ".sklearn", ".theory"):
        module = importlib.import_module(f"hetmean_fast{suffix}")
        public |= {f"{module.__name__}.{name}" for name in module.__all__}
    assert names_in_the_reference() == public


def test_the_reference_describes_every_public_member():
    """Sphinx leaves out a member with no docstring, unless its class's docstring names it."""
    missing = []
    for cls in filter(inspect.isclass, map(pkgutil.resolve_name, names_in_the_reference())):
        for name, member in vars(cls).items():
            is_code = inspect.isroutine(member) or isinstance(member, property)
            described = member.__doc__ or re.search(rf"\b{name}\b", cls.__doc__)
            if is_code and not name.startswith("_") and not described:
                missing.append(f"{cls.__name__}.{name}")
    assert missing == []


@pytest.mark.parametrize("page", ["paper.md", "architecture.md"])
def test_dotted_names_import(page):
    text = PAGES[page].read_text(encoding="utf-8")
    names = re.findall(r"\bhetmean_(?:fast|kernels)(?:\.\w+)+", text)
    assert names or page != "paper.md"
    for name in names:
        pkgutil.resolve_name(name)


def test_the_citation_names_this_release():
    assert f"\nversion: {hm.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
