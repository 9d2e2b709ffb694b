"""Splitting the text of a table into its lines, their cells and the numbers in them.

Errors are clauses that complete "bath.J is 'x.csv', but it ...".
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass

# In order of preference. " " keeps "quoted words" together, and None splits at any white space.
SEPARATORS = (";", "\t", "|", ",", " ", None)
SHOWN_CHARACTERS = 60

_NUMBER = re.compile(
    r"""
    (?P<digits> [+-]? (?: \d[\d.,]* | [.,]\d+ ) )  # with any marks, so that 1.234,5 is refused for what it is
    (?: ``? [\d.]* )?                              # Mathematica's precision: 1.5`20.
    (?:
        (?: [edq] | \*\^ | \s?[*×]\s?10\^ ) (?P<exponent> [+-]?\d+ )  # 1e-6, 1D-6, 1*^-6, 1*10^-6
        | (?<=[.\d]{4}) (?P<bare_exponent> [+-][1-3]\d\d )            # Fortran drops the E in 0.15-100
    )?
    | [+-]? (?: nan | inf | infinity )
    """,
    re.IGNORECASE | re.VERBOSE,
)
# What programs write in place of a number. The u is gnuplot's "undefined".
_MISSING = re.compile(r"n/?a|null|none|missing.*|indeterminate|u|-+|\?+|\*+|#.+", re.IGNORECASE)

_HASH = r"\#(?![A-Z/]+[!?0]|N/A)"  # but not a spreadsheet's #N/A, #REF! or #DIV/0!
# A line that is all comment. The @ begins xmgrace's commands.
_COMMENT_LINE = re.compile(rf"\s*(?:{_HASH}|[%!@]|//)")
# A comment after the cells. Quoted text is matched too, so that a mark inside it is passed over.
_COMMENT_AT_END = re.compile(
    rf"""
    "[^"]*"
    | \s (?P<mark>
        {_HASH} | ! | //
        | %(?! \s* (?: $ | [,;|)\]] | [-+\d.,]+ (?:\s|$) ) )  # but not the per cent sign of "5 %"
    )
    """,
    re.VERBOSE,
)
_MATHEMATICA_COMMENT = re.compile(r"\(\*\s.*?\*\)|^\(\*.*?\*\)", re.DOTALL | re.MULTILINE)
# The start of a Mathematica list, perhaps quoted or assigned: data = {{
_LIST_START = re.compile(r'\s*"?(\w+\s*=\s*)?\{')
_INNERMOST_BRACES = re.compile(r"\{([^{}]*)\}")


@dataclass(frozen=True)
class Line:
    number: int  # in the file, from 1
    text: str
    is_comment: bool = False

    def __str__(self) -> str:
        return f"line {self.number} is {self.text.strip()[:SHOWN_CHARACTERS]!r}"


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def decimal_marks(cell: str) -> list[str]:
    """Return the points and commas of a number, apart from a point in Mathematica's precision."""
    digits = cell.partition("`")[0]
    return [character for character in digits if character in ".,"]


def to_float(cell: str) -> float:
    """Return the value of a number that has at most one decimal mark.

    >>> to_float("1.5`20.*^-6"), to_float("1,5D-6")
    (1.5e-06, 1.5e-06)
    """
    parts = _NUMBER.fullmatch(cell)
    if parts is None or parts["digits"] is None:
        return float(cell)
    digits = parts["digits"].replace(",", ".")
    exponent = parts["exponent"] or parts["bare_exponent"] or "0"
    return float(f"{digits}e{exponent}")


def without_comment(text: str, marks: tuple[str, ...] = ("#", "%", "!", "//")) -> str:
    for found in _COMMENT_AT_END.finditer(text):
        if found["mark"] in marks:
            return text[: found.start()]
    return text


def read_lines(text: str) -> list[Line]:
    """Return the lines that hold something. Comment lines are kept without their mark, since one may be the header."""
    text = _MATHEMATICA_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    lines = []
    for number, content in enumerate(text.split("\n"), 1):
        is_comment = _COMMENT_LINE.match(content) is not None
        if is_comment:
            content = content.lstrip().lstrip("#%!/")
        elif content.lstrip()[:1].isalpha():
            content = without_comment(content, marks=("#",))  # in a title, % and ! are punctuation
        else:
            content = without_comment(content)
        if content.strip(' \t,;|"'):
            lines.append(Line(number, content, is_comment))
    return _unwrap_braces(_end_at_ampersand(lines))


def _end_at_ampersand(lines: list[Line]) -> list[Line]:
    """Drop the lines that hold only &, with which xmgrace ends a data set, and refuse a second data set."""
    content = [line for line in lines if not line.is_comment]
    for line, following in zip(content, content[1:]):
        if line.text.strip() == "&" and re.match(r"\s*[+-]?\.?\d", following.text):
            raise ValueError(
                f"must hold one data set, and another begins after the & of line {line.number}. Keep only one"
            )
    return [line for line in lines if line.text.strip() != "&"]


def _unwrap_braces(lines: list[Line]) -> list[Line]:
    """Turn Mathematica's {{0, 0}, {1, 2}} into a line for each row, wherever its own lines break. Keep other text."""
    content = [line for line in lines if not line.is_comment]
    starts = [line.number for line in content if _LIST_START.match(line.text)]
    if not starts or not any(brace in content[-1].text for brace in "{}"):
        return lines
    titles = [line for line in lines if line.number < starts[0]]
    listed = [line for line in content if line.number >= starts[0]]
    text = "\n".join(line.text for line in listed)

    rows: list[Line] = []
    end = 0  # of the last row, in the text
    index = 0  # of the line on which that row ends
    for row in _INNERMOST_BRACES.finditer(text):
        gap = text[end : row.start()]
        if rows and gap.strip(' \t\n,"\\'):
            stray = len(gap) - len(gap.lstrip(' \t\n,"\\'))
            line = listed[index + gap[:stray].count("\n")]
            raise ValueError(f"must be one list of rows like {{{{0, 0}}, {{1, 2}}}}, and {line}")
        if not rows and not re.fullmatch(r'\s*"?(\w+\s*=)?[\s{]*', gap):
            raise ValueError(f"must be one list of rows like {{{{0, 0}}, {{1, 2}}}}, and {listed[0]}")
        index += gap.count("\n")
        cells = row[1].replace("\\\n", "").replace("\n", " ")  # a backslash continues a long number
        rows.append(Line(listed[index].number, cells))
        index += row[0].count("\n")
        end = row.end()
    if text[end:].strip(' \t\n,;"}') or text.count("{") != text.count("}"):
        raise ValueError(f"must close its list of rows with a brace, and {listed[-1]}")
    return titles + rows


def split(text: str, separator: str | None) -> list[str]:
    """Return the cells of a line, without quotes or padding. Empty cells keep their places."""
    if separator == " ":
        text = text.strip()
    elif separator == "|":
        text = text.strip().removeprefix("|")  # the frame of a Markdown table
    if separator is None:
        cells = text.split()
    elif '"' not in text and separator != " ":
        cells = text.split(separator)
    else:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"is not a table: {error}") from None
    return [cell.strip().strip('"').strip() for cell in cells]


def filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def count_numbers(cells: list[str]) -> int:
    return sum(is_number(cell) for cell in cells)


def find_separator(lines: list[Line]) -> str | None:
    """Return the separator that makes the most rows of equally many numbers, or else the most rows with two or more."""

    def score(separator: str | None) -> tuple[int, int]:
        rows_by_width: Counter[int] = Counter()
        rows_with_numbers = 0
        for line in lines:
            cells = filled(split(line.text, separator))
            if len(cells) < 2:
                continue
            numbers = count_numbers(cells)
            if numbers < 2:
                continue
            rows_with_numbers += 1
            # In "1, 2" the comma separates. It is no decimal mark at the end of the 1.
            comma_separates = separator in ("\t", " ", None) and all(cell.endswith(",") for cell in cells[:-1])
            if numbers == len(cells) and not comma_separates:
                rows_by_width[numbers] += 1
        if rows_by_width:
            return max(rows_by_width.values()), 0
        return 0, rows_with_numbers

    return max(SEPARATORS, key=score)
