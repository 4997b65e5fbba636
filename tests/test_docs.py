"""Every example in the docs runs. `python -m tests.test_docs` redraws their pictures."""

import contextlib
import doctest
import importlib
import re

import pytest
from matplotlib import pyplot

from tests.cases import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_examples(page, folder):
    names, runner = {}, doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    blocks = re.findall(r"^```(python|pycon)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    with contextlib.chdir(folder):
        for kind, code in blocks:
            if kind == "python":
                exec(code, names)
            else:
                example = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
                runner.run(example, clear_globs=False)
                names = example.globs
    pyplot.close("all")
    return runner.failures


@every_page
def test_examples(page, tmp_path):
    (tmp_path / "figures").mkdir()
    assert run_examples(page, tmp_path) == 0


@every_page
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("module", ["jaxcp", "jaxcp.models", "jaxcp.plot", "jaxcp.datasets"])
def test_the_reference_is_complete(module):
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [n for n in importlib.import_module(module).__all__ if f"`{n}" not in reference] == []


if __name__ == "__main__":
    for page in PAGES:
        run_examples(page, ROOT / "docs")
