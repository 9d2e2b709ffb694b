"""Imports follow the table in docs/development.md, and nothing heavy is imported before it is needed."""

import re
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

from sse_dask.methods import registry

ROOT = Path(__file__).parents[2]
ROWS = re.findall(r"^\| (`sse_dask/.*?) \| .*? \| (.*?) ?\|$", (ROOT / "docs/development.md").read_text(), re.MULTILINE)
LAYERS = [re.findall(r"`sse_dask/(\w+)", row[0]) for row in ROWS]
BARRED = {name: re.findall(r"`(\w+)`", row[1]) for layer, row in zip(LAYERS, ROWS) for name in layer}


@pytest.fixture(scope="module")
def imports():
    graph = grimp.build_graph("sse_dask", include_external_packages=True, cache_dir=None)
    own = [module for module in graph.modules if module.startswith("sse_dask.") and module != "sse_dask.__main__"]
    return [(module, imported) for module in own for imported in graph.find_modules_directly_imported_by(module)]


def part(module, depth=1):
    return [*module.split("."), "", "", ""][depth]


def test_imports_point_only_to_earlier_rows(imports):
    row = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    assert {part(module) for module, _ in imports} <= set(row)
    inner = [pair for pair in imports if pair[1].startswith("sse_dask.") and part(pair[1]) != "workflows"]
    assert len(inner) > 100
    assert [(a, b) for a, b in inner if row[part(b)] > row[part(a)]] == []


def test_no_layer_knows_what_its_row_bars(imports):
    assert "dask" in BARRED["methods"]
    assert [(a, b) for a, b in imports if part(b, 0) in BARRED[part(a)]] == []


def test_nothing_knows_any_one_method(imports):
    """The package of the methods imports each, so that it registers itself."""
    folders = {part(method.__module__, 2) for method in registry.METHODS.values()} - {""}
    assert len(folders) > 1
    into = [(a, b) for a, b in imports if part(b) == "methods" and part(b, 2) in folders]
    assert {a for a, b in into if part(a, 2) != part(b, 2)} == {"sse_dask.methods"}


def test_questions_and_frames_do_not_know_each_other(imports):
    """Outside its own folders, a frame is named only by the two tables, the closed equation and the cascade."""
    assert [(a, b) for a, b in imports if {part(a), part(b)} == {"questions", "frames"}] == []
    users = {a for a, b in imports if part(b, 2) == "polaron" and part(a, 2) not in ("polaron", "cascade")}
    assert users == {"sse_dask.frames.registry", "sse_dask.memory.files", "sse_dask.propagation.closed"}


def test_the_numerics_know_nothing_of_runs(imports):
    of_runs = [(a, b) for a, b in imports if part(b, 2) in ("problems", "descriptions") or part(b, 3) == "descriptions"]
    assert [(a, b) for a, b in of_runs if part(a) in ("memory", "propagation", "questions", "frames")] == []
    assert [(a, b) for a, b in imports if part(a) == "memory" and part(b, 2) == "models"] == []


@pytest.mark.parametrize(
    ("arguments", "unneeded"),
    [
        (["--help"], {"numpy", "xarray", "numba", "dask", "matplotlib", "scipy"}),
        (["show", str(ROOT / "tests/stores/format-1.zarr")], {"xarray", "numba", "dask", "matplotlib", "scipy"}),
    ],
)
def test_a_command_imports_only_what_it_needs(arguments, unneeded):
    command = [sys.executable, "-X", "importtime", "-m", "sse_dask", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & unneeded
