"""The notebooks and the examples in the docs run as they stand."""

import re
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pytest

import sse_dask as sse

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
SLOW_PAGES = ("README", "critical-coupling", "examples", "inputs", "studies")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pictures(notebook):
    return sum("image/png" in output.get("data", ()) for cell in notebook.cells for output in cell.get("outputs", ()))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_draws(path, tmp_path):
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not any("Warning" in output.get("text", "") for output in outputs)
    assert pictures(notebook) == pictures(nbformat.read(path, 4)) > 0
    figures = [output for output in outputs if "Figure size" in output.get("data", {}).get("text/plain", "")]
    assert pictures(notebook) == len(figures)  # none is shown as its text alone


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_shows_its_pictures_when_opened(path):
    notebook = nbformat.read(path, 4)
    assert pictures(notebook) >= 2
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=pytest.mark.slow if page.stem in SLOW_PAGES else ())
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    assert names["ds"].status.isin(["converged", "complete"]).all()


def test_run_files_in_the_docs_are_valid():
    tables = [tomllib.loads(block) for page in PAGES for block in blocks(page, "toml") if "[model]" in block]
    assert tables
    for table in tables:
        assert sse.estimate(table).core_hours > 0


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []
