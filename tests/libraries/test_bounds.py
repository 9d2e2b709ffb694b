"""The libraries that the tests run on are those that pyproject.toml allows, and for `make test-lowest` the oldest."""

import os
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

SETTINGS = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
PROJECT, EXTRAS = SETTINGS["project"], SETTINGS["project"]["optional-dependencies"]
LINES = [*SETTINGS["build-system"]["requires"], *PROJECT["dependencies"], *EXTRAS["cluster"], *EXTRAS["test"]]
REQUIREMENTS = [requirement for requirement in map(Requirement, LINES) if requirement.name != PROJECT["name"]]


def assert_holds(requirement, installed):
    bounds = [Version(specifier.version) for specifier in requirement.specifier if specifier.operator == ">="]
    assert len(bounds) == 1, f"{requirement} needs a lower bound"
    assert requirement.specifier.contains(installed, prereleases=True)
    if os.environ.get("SSE_DASK_REQUIRE_LOWEST"):
        assert Version(installed) == bounds[0], f"{requirement} is tested only from {installed}, so raise its bound"


@pytest.mark.parametrize("requirement", REQUIREMENTS, ids=lambda requirement: requirement.name)
def test_a_library_holds_its_bound(requirement):
    assert_holds(requirement, version(requirement.name))


def test_python_holds_its_bound():
    assert_holds(Requirement(f"python{PROJECT['requires-python']}"), "{}.{}".format(*sys.version_info))
