"""The methods' pages have one shape, and their examples run."""

import re
import shlex

import pytest
from support.data import ROOT

from mirror_calibration.cli import main

PAGES = ("mirror", "drive", "rig", "motion", "landmark", "network")
SHAPE = [
    "Try it",
    "Set up",
    "Record",
    "Read the result",
    "Python",
    "Reference",
    "Troubleshooting",
    "Limits",
]


def sections(page):
    parts = re.split(r"^## (.*)\n", (ROOT / "docs" / f"{page}.md").read_text(), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def code(section):
    return re.search(r"```\w+\n(.*?)```", section, re.DOTALL)[1]


@pytest.mark.parametrize("page", PAGES)
def test_every_methods_page_has_one_shape(page):
    assert [name for name in sections(page) if name != "Special cases"] == SHAPE


@pytest.mark.thorough
@pytest.mark.parametrize("page", PAGES)
def test_the_python_example_solves_the_pages_scene(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    simulate = shlex.split(code(sections(page)["Try it"]).splitlines()[0], comments=True)
    assert main([*simulate[1:], "--no-images"]) == 0
    capsys.readouterr()
    exec(code(sections(page)["Python"]), {})
    assert capsys.readouterr().out.split()[0] in ("good", "weak")


def test_no_page_names_a_folder_that_a_reader_lacks():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    assert [page.name for page in pages if "../shared" in page.read_text()] == []
