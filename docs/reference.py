"""Writes reference.md from the docstrings of the public names. ``make reference`` runs it.

Signatures come without their annotations, which name internal types and read differently in each version of Python.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from types import ModuleType

import sse_dask as sse
from sse_dask.methods.method import Method
from sse_dask.physics.baths.descriptions import Bath, FormulaBath
from sse_dask.physics.models.descriptions import Model

PAGE = Path(__file__).with_suffix(".md")
LISTS = ("Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns")  # the sections that numpydoc lays out so
WIDTH = 100  # of a signature, which a code host shows without scrolling

PREFACE = """\
<!-- Made from the docstrings by `make reference`. Edit those, and not this page. -->
<!-- fmt:off -->

# Reference

These are the public names of `import sse_dask as sse`.

**What stays compatible** from one release to the next is the names on this page with their arguments,
[the run file's keys, the commands and their flags](run-file.md), [the dataset's variables](dataset.md), and
[the studies' names and parameters](studies.md).
Anything else is internal and may change: other modules, the module that a name is defined in, and attributes or methods
that this page does not mention."""


@dataclass(frozen=True)
class Topic:
    title: str
    names: str  # within sse_dask. A module stands for all its public names
    base: type | None = None  # whose docstring holds for all of them


TOPICS = [
    Topic("Running", "run simulate equilibrate steady_state correlation spectrum scan estimate connect"),
    Topic("Gates and pulses", "dynamical_map optimize"),
    Topic("Correlations of several times and optical spectra", "multitime g2 absorption spectrum_2d"),
    Topic("Methods", "SSE Histories Cascade", Method),
    Topic("Memories", "BathMemory"),
    Topic("Models", "Spin Dimer Cluster Array CustomModel", Model),
    Topic(
        "Baths",
        "OhmicBath UnderdampedBath DrudeBath ModeBath TabulatedBath CustomBath ClassicalNoise RotatingWave",
        Bath,
    ),
    Topic("Drives", "Drive"),
    Topic("Results", "load merge average trusted error_bar jackknife"),
    Topic("Plots and export", "plot export plotting"),
    Topic("Analysis", "analysis"),
    Topic("Theory", "theory"),
    Topic("Workflows", "workflows"),
    Topic("Errors and version", "InputError StoreError ClusterError ResultWarning __version__"),
]
# Of the many members of models, baths and drives, only these are public. Other classes show all that are documented.
SECTION_MEMBERS = {
    Bath: {"mu": Bath.mu, "bandwidth": Bath.bandwidth, "q": Bath.q, "J": FormulaBath.J, "at": Bath.at},
    sse.Drive: {"duration": sse.Drive.duration},
}
CONSTANTS = {
    "__version__": "The package's version, as a string.",
    "workflows.STUDIES": "A mapping whose keys are the names of [the studies](studies.md).",
}


def find(name: str) -> object:
    return reduce(getattr, name.split("."), sse)


def expanded(topic: Topic) -> Iterator[str]:
    """Its names, with each module followed by those in it that the package does not export itself."""
    for name in topic.names.split():
        yield name
        module = find(name)
        if isinstance(module, ModuleType):
            for inner in sorted(module.__all__, key=str.lower):
                if inner not in sse.__all__ or find(inner) is not getattr(module, inner):
                    yield f"{name}.{inner}"


def link(name: str, text: str) -> str:
    """To the heading of ``name``, by the rule with which code hosts make anchors."""
    return f"[`{text}`](#sse{name.replace('.', '').lower()})"


def prose(text: str, scope: str) -> str:
    """From a docstring's markup to Markdown. ``scope`` is the module in which a reference is looked up first."""

    def converted(match: re.Match[str]) -> str:
        if match["code"]:
            return f"`{match['code']}`"
        if not match["target"]:
            return "\\" + match[0]
        target = match["target"]
        is_local = scope and target in find(scope).__all__
        return link(f"{scope}.{target}" if is_local else target, target)

    taken_for_markup = r"[*<]|(?<!\w)_"
    return re.sub(rf"``(?P<code>.+?)``|:\w+:`(?P<target>\w+)`|{taken_for_markup}", converted, text, flags=re.DOTALL)


def paragraphs(text: str, scope: str) -> list[str]:
    """Return prose as Markdown, with examples and indented equations as blocks of code."""
    return [
        f"```pycon\n{part}\n```" if part.startswith(">>>") else part if part.startswith("    ") else prose(part, scope)
        for part in text.rstrip().split("\n\n")
    ]


def listed(text: str, scope: str) -> str:
    """Return a numpydoc list of names, each with its indented description, as a Markdown list."""
    items = []
    for head, body in re.findall(r"^(\S.*)\n?((?:(?: .*)?\n?)*?)(?=^\S|\Z)", text, re.MULTILINE):
        name, _, kind = head.partition(" : ")
        description = textwrap.indent(prose(textwrap.dedent(body).strip(), scope), "  ").lstrip()
        items.append(
            f"- `{name}`" + (f" ({prose(kind, scope)})" if kind else "") + (f": {description}" if description else "")
        )
    return "\n".join(items)


def described(name: str, thing: object) -> list[str]:
    """The paragraphs of its own docstring."""
    if not thing.__doc__:
        raise SystemExit(f"{name} is public, so it needs a docstring.")
    scope = name.partition(".")[0]
    if scope not in sse.__all__ + ["workflows"] or not isinstance(find(scope), ModuleType):
        scope = ""
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__), flags=re.MULTILINE)
    found = paragraphs(summary, scope)
    for title, text in zip(sections[::2], sections[1::2]):
        found += [f"**{title}**", *([listed(text, scope)] if title in LISTS else paragraphs(text, scope))]
    return found


def signature(name: str, function: object) -> str:
    parameters = [
        parameter for parameter in inspect.signature(function).parameters.values() if parameter.name != "self"
    ]
    plain = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])
    return textwrap.fill(f"{name}{plain}", WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def members(cls: type) -> dict[str, object]:
    if issubclass(cls, Model | Bath | sse.Drive):
        return SECTION_MEMBERS.get(cls, {})
    public = {name: member for name, member in vars(cls).items() if not name.startswith("_") and member.__doc__}
    public = {name: getattr(cls, name) for name in public}  # which binds class methods
    return {name: member for name, member in public.items() if inspect.isroutine(member) or type(member) is property}


def member_entries(cls: type, owner: str) -> Iterator[str]:
    for name, member in members(cls).items():
        title = f"{cls.__name__ if inspect.ismethod(member) else owner}.{name}"  # only a class method is bound
        yield f"#### `{title}`"
        if not isinstance(member, property):
            yield f"```py\n{signature(title, member)}\n```"
        yield from described(owner, member)


def entry(name: str) -> Iterator[str]:
    thing = find(name)
    yield f"### `sse.{name}`"
    if name in CONSTANTS:
        yield CONSTANTS[name]
        return
    if isinstance(thing, type) and issubclass(thing, Exception):
        yield f"A subclass of `{thing.__base__.__name__}`."
    elif callable(thing) and thing is not sse.BathMemory:  # which is made by its class methods
        yield f"```py\n{signature(f'sse.{name}', thing)}\n```"
    yield from described(name, thing)
    if isinstance(thing, type):
        yield from member_entries(thing, thing.__name__.lower().removeprefix("bath"))


def contents() -> str:
    rows = ["| topic | names |", "| --- | --- |"]
    for topic in TOPICS:
        names = [name for name in expanded(topic) if not isinstance(find(name), ModuleType)]
        links = ", ".join(link(name, name.rpartition(".")[2]) for name in names)
        rows.append(f"| [{topic.title}](#{topic.title.lower().replace(' ', '-')}) | {links} |")
    return "\n".join(rows)


def page() -> str:
    missing = set(sse.__all__) - {name for topic in TOPICS for name in expanded(topic)}
    if missing:
        raise SystemExit(f"Add {', '.join(sorted(missing))} to TOPICS in docs/reference.py.")
    parts = [PREFACE, contents()]
    for topic in TOPICS:
        parts.append(f"## {topic.title}")
        if topic.base is not None:
            parts += described(topic.title, topic.base)
            parts += member_entries(topic.base, topic.base.__name__.lower())
        for name in expanded(topic):
            parts += entry(name)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
