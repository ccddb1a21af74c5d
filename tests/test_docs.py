"""The examples in docstrings, the README and the docs run as written."""

import argparse
import doctest
import importlib
import pathlib
import pkgutil
import re
import runpy
import shlex

import pytest

import colour_ptas

ROOT = pathlib.Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    module.name
    for module in pkgutil.walk_packages(colour_ptas.__path__, "colour_ptas.")
    if not module.ispkg
    and ">>>" in pathlib.Path(importlib.util.find_spec(module.name).origin).read_text("utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted
    assert not failed


@pytest.mark.parametrize(
    "page", [page for page in PAGES if ">>>" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_page_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = re.sub("^```.*$", "", page.read_text("utf-8"), flags=re.MULTILINE)
    failed, attempted = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    )
    assert attempted
    assert not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_is_made_from_todays_docstrings():
    made = runpy.run_path(str(ROOT / "docs/make_api.py"))["page"]()
    assert all(f"## `{name}`" in made for name in colour_ptas.__all__)
    assert tuple.__doc__.splitlines()[0] not in made
    assert made.count("- `covered_weights`: ") == 2
    assert (ROOT / "docs/api.md").read_text("utf-8") == made, "Run python docs/make_api.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text("utf-8")):
        text = (page.parent / target if target else page).read_text("utf-8")
        headings = re.findall("^#+ (.*)", text.lower(), flags=re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings], target


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_shown_has_flags_that_exist(page):
    for line in re.findall(r"(?m)^colour-ptas (.*)", page.read_text("utf-8").replace("\\\n", "")):
        name, *flags = shlex.split(line.replace("$mine", ""))
        parser = argparse.ArgumentParser(allow_abbrev=False)
        importlib.import_module(f"colour_ptas.tools.cli.{name}").add_arguments(parser)
        assert parser.parse_known_args(flags)[1] == []
