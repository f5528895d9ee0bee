"""The examples and the manual's code run, and print what the manual says."""

import re
import runpy
import sys

import pytest
from matplotlib import pyplot

import sksurvrate as sr
from tests.pages import blocks
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STUDIES = sorted((ROOT / "docs/studies").glob("*.md"))


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example(script, capsys, monkeypatch, tmp_path):
    picture = tmp_path / "picture.png"
    monkeypatch.setattr(sys, "argv", [str(script), str(picture)])
    runpy.run_path(str(script))
    pyplot.close("all")
    assert capsys.readouterr().out or picture.exists()


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning:distributed")
@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_page(page, capsys):
    exec(blocks(page, "python"), {})
    pyplot.close("all")
    assert capsys.readouterr().out.split() == blocks(page, "text").split()


@pytest.mark.parametrize("page", PAGES + STUDIES, ids=lambda p: str(p.relative_to(ROOT)))
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_readme_leads_to_every_page():
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    names = [page.relative_to(ROOT).as_posix() for page in PAGES[1:] + STUDIES]
    assert [name for name in names if name not in text] == []


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for module in (sr, sr.datasets, sr.metrics, sr.plot):
        assert [name for name in module.__all__ if not re.search(rf"[`.]{name}\b", text)] == []
