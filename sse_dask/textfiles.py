"""Reading text and TOML files in whatever form editors, Windows and spreadsheets save them."""

import codecs
import os
import re
import tomllib
from typing import Any

from sse_dask import limits
from sse_dask.errors import InputError
from sse_dask.paths import local_path

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# What word processors and web pages put in place of a minus, a space and quotes.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)


def plain_text(text: str) -> str:
    return re.sub(r"\r+\n?", "\n", text).translate(_TYPOGRAPHY)


def read_text(path: str | os.PathLike) -> str:
    """Return the text of a file, whatever its encoding and line endings, with typographic characters made plain."""
    try:
        with local_path(path, "The file").open("rb") as file:
            data = file.read(limits.RUN_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if len(data) > limits.RUN_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.RUN_FILE_BYTES // 2**20} MiB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every legacy code page, so a wrong guess can garble only titles and comments.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return plain_text(text)


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(place[1]) - 1 :][:1] if place else text.rstrip().split("\n")[-1:]
        shown = f" The line is: {line[0].strip()[:100]}" if line else ""
        raise InputError(
            f"{origin} is not valid TOML: {error}.{shown}\nWrite numbers like 0.5 or 1e-3, with a decimal point and a "
            'digit on both sides of it, and put words in "quotes".'
        ) from None


def read_toml(path: str | os.PathLike) -> dict[str, Any]:
    return parse_toml(read_text(path), str(path))
