"""The README's figures are cells of the docs' tables. `python -m tests.test_readme` copies them.

A figure is a link, `[4.1][name]`, defined as `[name]: page#section "row: column"`. The row is given
by its first cells, with ` | ` between them and `*` for any text. A column such as `arch, 2`
is the second number in that cell.
"""

import re
from fnmatch import fnmatchcase
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
FIGURE = re.compile(r"\[([^\[\]]+)\]\[([^\[\]]+)\]")
SOURCES = {
    name: source
    for name, *source in re.findall(r'^\[(.+?)\]: (\S+)#(\S+) "(.+): (.+)"$', README, re.M)
}


def sections(page):
    """The text under each heading, by its anchor."""
    pieces = re.split(r"^#+ (.*)", page.read_text("utf-8"), flags=re.M)
    anchors = (re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in pieces[1::2])
    return list(zip(anchors, pieces[2::2], strict=True))


def tables(text):
    """Each as its header and its rows."""
    for table in re.findall(r"(?:^\|.*\n)+", text, re.M):
        header, _, *rows = (
            [cell.strip(" *") for cell in line[1:-1].split("|")] for line in table.splitlines()
        )
        yield header, rows


def cell(page, anchor, row, column):
    column, _, place = column.partition(", ")
    found = [
        cells[header.index(column)]
        for heading, text in sections(ROOT / page)
        if heading == anchor
        for header, rows in tables(text)
        for cells in rows
        if column in header and all(map(fnmatchcase, cells, row.split(" | ")))
    ]
    assert len(found) == 1, f"{page}#{anchor} has {len(found)} cells for {row}: {column}"
    return re.findall(r"[\d.]+", found[0])[int(place) - 1] if place else found[0]


@pytest.mark.parametrize(("figure", "name"), FIGURE.findall(README))
def test_a_figure_is_that_of_its_page(figure, name):
    assert figure == cell(*SOURCES[name])


def test_each_comparison_has_two_sources_and_the_right_verdict():
    def sizes(text):
        assert not re.search(r"\d", FIGURE.sub("", text))
        for figure, _ in FIGURE.findall(text):
            number, unit = re.search(r"([\d.]+) ?(\w*)$", figure).groups()
            yield float(number) * {"ms": 1e-3, "µs": 1e-6}.get(unit, 1)

    ((_, rows),) = tables(dict(sections(ROOT / "README.md"))["beside-its-peers"])
    for _, what, ours, theirs, better in rows:
        best = {"Power": 100, "Coverage": 95, "Million": 1e9}.get(re.match(r"\w+", what)[0], 0)
        miss, peers_miss = (
            min(abs(each - best) for each in sizes(text)) for text in (ours, theirs)
        )
        assert better == ("jaxcp" if miss < peers_miss else "Peer")


def test_the_first_example_prints_what_it_says(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = re.search(r"^```python\n(.*?)^```", README, re.M | re.S)[1]
    assert len(code.splitlines()) <= 6
    from_file = re.sub(r"= .*# Or:", "=", code)
    from_file = from_file.replace('"my.csv"', repr(str(ROOT / "jaxcp/datasets/nile.csv")))
    assert "jaxcp.datasets" not in from_file
    for each in (code, from_file):
        exec(each, {"pd": pd})
        assert capsys.readouterr().out == code.rpartition("# ")[2].partition("\n")[0] + "\n"
        (tmp_path / "nile.png").unlink()


if __name__ == "__main__":
    copied = FIGURE.sub(lambda link: f"[{cell(*SOURCES[link[2]])}][{link[2]}]", README)
    (ROOT / "README.md").write_text(copied, "utf-8")
