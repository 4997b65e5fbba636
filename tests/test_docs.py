"""Every example in the docs runs, every link leads somewhere, and every public name is described.

`python -m tests.test_docs [page ...]` rewrites the examples' outputs and redraws their pictures.
"""

import contextlib
import dataclasses
import doctest
import inspect
import re
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import jaxcp
from tests.cases import ROOT, sweep
from tests.test_readme import sections

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GALLERY = re.findall(r"^[\w-]+$", (ROOT / "docs" / "gallery.md").read_text("utf-8"), re.M)
COSTLY = ("bootstrap", "breaks", "choosing", "interventions", "other-changes", "several-changes")
COSTLY += ("trends", "two-samples")
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
NAMES = {page.stem: page for page in PAGES}
BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.M | re.S)
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (jaxcp, jaxcp.plot, jaxcp.statistics, jaxcp.models, jaxcp.datasets)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


class Runner(doctest.DocTestRunner):
    """Also keeps the examples whose output was not as written, with that output."""

    def __init__(self):
        super().__init__(optionflags=doctest.NORMALIZE_WHITESPACE)
        self.changed = []

    def report_failure(self, out, test, example, got):
        super().report_failure(out, test, example, got)
        start = test.lineno + example.lineno + example.source.count("\n")
        self.changed.append((slice(start, start + example.want.count("\n")), got))


def run_examples(page, folder):
    names, runner, text = {}, Runner(), page.read_text("utf-8")
    with contextlib.chdir(folder):
        for block in BLOCK.finditer(text):
            if block[1] == "python":
                exec(block[2], names)
            else:
                line = text.count("\n", 0, block.start(2))
                test = doctest.DocTestParser().get_doctest(block[2], names, "", page.name, line)
                runner.run(test, clear_globs=False)
                names = test.globs
    pyplot.close("all")
    return runner


def refresh(page):
    lines = page.read_text("utf-8").splitlines(keepends=True)
    for place, output in reversed(run_examples(page, ROOT / "docs").changed):
        lines[place] = [re.sub(r"^\n", "<BLANKLINE>\n", output, flags=re.M)]
    page.write_text("".join(lines), "utf-8")


@sweep(NAMES, always=set(NAMES) - {*GALLERY, *COSTLY})
def test_examples(name, tmp_path):
    (tmp_path / "figures").mkdir()
    assert run_examples(NAMES[name], tmp_path).failures == 0


@every_page
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in dict(sections(linked))


def described(member, section):
    """The names that a section of a NumPy docstring has entries for."""
    found = re.search(rf"^{section}\n-+\n(.*?)(^\w+\n-+\n|\Z)", inspect.getdoc(member), re.M | re.S)
    entries = re.findall(r"^[*\w][*\w, ]*", found[1] if found else "", re.M)
    return set(re.findall(r"\w+", " ".join(entries)))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_its_arguments_and_an_example(name):
    member = PUBLIC[name]
    if inspect.isfunction(inspect.unwrap(member)) or dataclasses.is_dataclass(member):
        arguments = {each for each in inspect.signature(member).parameters if each[0] != "_"}
        assert arguments <= described(member, "Parameters") | described(member, "Attributes")
    assert doctest.DocTestParser().get_examples(member.__doc__)


if __name__ == "__main__":
    for page in [Path(each).resolve() for each in sys.argv[1:]] or PAGES:
        refresh(page)
