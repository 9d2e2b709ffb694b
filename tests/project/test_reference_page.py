"""docs/reference.md is up to date, and holds every public name."""

import inspect
import re
import runpy
from pathlib import Path

import sse_dask as sse

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "reference.md").read_text(encoding="utf-8")


def test_the_page_is_what_the_docstrings_give():
    assert runpy.run_path(str(DOCS / "reference.py"))["page"]() == PAGE, "Run `make reference`."


def test_every_public_name_has_a_heading():
    names = set(dir(sse))
    for module in [name for name in names if inspect.ismodule(getattr(sse, name))]:
        names |= {f"{module}.{name}" for name in getattr(sse, module).__all__}
    names |= {
        f"theory.{name}"
        for name, function in inspect.getmembers(sse.theory, inspect.isfunction)
        if not name.startswith("_") and function.__module__ == sse.theory.__name__
    }
    assert set(re.findall(r"^### `sse\.(.+)`$", PAGE, re.MULTILINE)) == names - {"plotting.plot"}


def test_links_within_the_page_lead_to_headings():
    headings = re.findall(r"^#+ (.+)$", PAGE, re.MULTILINE)
    anchors = {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
    links = set(re.findall(r"\]\(#(.+?)\)", PAGE))
    assert links
    assert links <= anchors


def test_the_page_holds_nothing_of_one_machine_and_no_raw_markup():
    assert re.findall(r" at 0x|site-packages|<class |:func:|:class:|(?<!`)``(?!`)", PAGE) == []
    assert str(DOCS.parent) not in PAGE


def test_responses_name_the_keywords_that_they_share_with_simulate():
    shared = set(inspect.signature(sse.simulate).parameters) - {"times", "step", "start", "ensemble"}
    for function in (sse.steady_state, sse.correlation, sse.spectrum):
        lacking = set() if function is sse.steady_state else {"heat"}
        assert shared - set(inspect.signature(function).parameters) == lacking
