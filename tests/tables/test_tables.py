import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import sse_dask as sse
from sse_dask.front.runfile import read_run
from sse_dask.tables.reading import read_columns

ROWS = [[0, 0], [0.5, 1.25], [2, 0.003]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0,0\n0.5,1.25\n2,3e-3\n", "utf-8-sig"),
        ("Spektraldichte für Probe 2;;\r\n\r\nω;J;\r\n0;0;\r\n0,5;1,25;\r\n;;\r\n2;3,0E-03;\r\n", "utf-16"),
        ('sep=,\n"fréquence","J"\n"0","0"\n"0,5","1,25"\n"2","0,003"\n', "cp1252"),
        ("# omega J\n  0   0\n 0.5  1.25 # peak\n\n 2  3D-3", "utf-8"),
        ("w\tJ\r2\t0,003\r0,5\t1,25\r0\t0\r", "utf-16-le"),
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, text, encoding):
    (tmp_path / "J.csv").write_bytes(text.encode(encoding))
    (tmp_path / "run.toml").write_text(
        '[model]\nkind="spin"\n[bath]\nkind="table"\nJ="J.csv"\n[time]\nend=1\n[sampling]\ntolerance=1'
    )
    assert read_run(tmp_path / "run.toml").bath.J.array.tolist() == ROWS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("w,J\n0,0\n1,oops\n2,1\n", "line 3"),
        ("0,x\n1,1\n2,1\n", "line 1"),
        ("w,J\nn/a,0\n1,1\n2,1\n", "line 2"),
        ("w,J\n,0\n1,1\n2,1\n", "line 2"),
        ("0,0\n1,\n2,1\n", "line 2"),
        ("0,0\n1,#N/A\n2,1\n", "line 2"),
        ("0,0,0\n1,1,1\n", "exactly two"),
        ("0;0\n1.000,5;2\n", "thousands"),
        ("0;0\n500;2\n1,500;1\n", "thousands"),
        ("0,0\n2,1\n1,1\n", "sorted"),
        ("0,0\n1,nan\n", "finite"),
        ("0,0\n1,-1\n", "negative"),
        ("0,1\n1,1\n", "divergent"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(tmp_path, text, words):
    (tmp_path / "J.csv").write_text(text)
    with pytest.raises(sse.InputError, match=words):
        sse.TabulatedBath(tmp_path / "J.csv")


PAIRS = [(0, 0), (0.5, 1.25), (2, 0.003)]
RISING = [(0, 0), (1, 0.25), (2, 0.75)]  # either column could be the abscissa
FRAME = pd.DataFrame(PAIRS, columns=["omega", "J"])


@pytest.fixture
def read(tmp_path):
    def read_text(text, columns=None, abscissa="frequency"):
        (tmp_path / "table.txt").write_text(text, encoding="utf-8")
        return read_columns(tmp_path / "table.txt", columns, abscissa)

    return read_text


def lines(pairs, separator=","):
    return "".join(f"{x}{separator}{y}\n" for x, y in pairs)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_axis([3, 10, 11]),
        FRAME.set_axis([2, 0, 1]),
        FRAME.set_axis([0, 1, 0]),
        FRAME.set_axis(["a", "b", "c"]),
        FRAME.set_axis([7, 3, 20]).rename_axis("sample"),
        FRAME.rename_axis("Unnamed: 0").reset_index(),
        FRAME.reset_index(),
        FRAME[["J", "omega"]],
        FRAME.assign(sample="A"),
        FRAME.set_index("omega"),
        FRAME.set_index("omega").rename_axis(None),
        pd.DataFrame(PAIRS),
        pd.DataFrame(PAIRS, columns=["a", "b"]),
        pd.Series(dict(PAIRS)),
        pd.Series(dict(PAIRS)).rename_axis("omega"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}])
def test_pandas_with_its_index(read, frame, options):
    assert read(frame.to_csv(**options)) == PAIRS


def test_pandas_with_spaces(read):
    assert read(FRAME.to_csv(sep=" ")) == PAIRS
    assert read(FRAME.to_string()) == PAIRS


def test_pandas_column_numbers_are_no_row(read):
    assert read(pd.DataFrame(PAIRS).to_csv(index=False), abscissa="time") == PAIRS
    assert read("0,1\n0.5,0.5\n1.0,0.0\n", abscissa="time") == [(0, 1), (0.5, 0.5), (1, 0)]


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("header", ["J omega", "J,omega", "made today\nJ (meV)  omega (meV)", "columns: J, w"])
def test_numpy_with_a_commented_header(tmp_path, header, delimiter):
    np.savetxt(tmp_path / "J.txt", np.fliplr(RISING), header=header, delimiter=delimiter)
    assert read_columns(tmp_path / "J.txt") == RISING


@pytest.mark.parametrize(
    "text",
    [
        # R
        '"","omega","J"\n"1",0,0\n"2",0.5,1.25\n"3",2,0.003\n',
        '"";"V1";"V2"\n"1";0;0\n"2";0,5;1,25\n"3";2;0,003\n',
        '"","X","omega","J"\n"1",1,0,0\n"2",2,0.5,1.25\n"3",3,2,0.003\n',
        '"J" "omega"\n"4" 0 0\n"7" 1.25 0.5\n"9" 0.003 2\n',
        '"omega" "J"\n"run #1" 0 0\n"run b" 0.5 1.25\n"run c" 2 0.003\n',
        "omega\tJ\n1\t0\t0\n2\t0.5\t1.25\n3\t2\t0.003\n",
        '"1" 0 0\n"2" 0.5 1.25\n"3" 2 0.003\n',
        # Mathematica
        "0.\t0.\n0.5`\t1.25`15.95\n2``20\t3.`20.*^-3\n",
        "(* made by Put *)\ndata = {{0., 0.}, {0.5,\n 1.2\\\n5}, {2, 3.*^-3}};\n",
        "{0, 0}\n{0.5, 1.25}\n{2, 3*10^-3}\n",
        '{{"J", "omega"},\n{0,0},\n{1.25,0.5},\n{0.003,2}\n}',
        # Fortran, and comments
        "! omega J\n 0.0D+00 0.0d0\n 0.5D+00 0.125D+01 ! peak\n 2.0Q0 0.3D-02\n",
        "% Model: 2 spins\n% 1 2\n0 0\n0.5 1.25 % 1st peak\n% 1 1\n2 0.003\n",
        "// omega, J\n0, 0 // start\n0.5, 1.25\n2, 0.003\n",
        # gnuplot, xmgrace and Origin
        "\n# Curve 0 of 1, 3 points\n# x y type\n0 0 i\n0.5 1.25 i\n2 0.003 i\n\n",
        '@ title "J"\n@ world 0, 0, 2, 2\n@type xy\n0 0\n0.5 1.25\n2 0.003\n&\n',
        "J\tEnergy\nmeV\tcm^-1\n\tsample 1\n0\t0\n1.25\t0.5\n0.003\t2\n",
        # by hand
        "0\t\t0\n0.5\t1.25\n2\t\t\t0.003\n",
        "0,\t0\n0.5,\t1.25\n2,\t0.003\n",
        ",,\n,omega,J,note\n,0,0,\n,0.5,1.25,peak\n,2,0.003,\n",
        "| w | J |\n|---|---|\n| 0 | 0 |\n| 0.5 | 1.25 |\n| 2 | 0.003 |\n",
        "Sample 2 at 4 K\nDoping 5 % Zn\n2024-01-05 12:00\n0 0\n0.5 1.25\n2 0.003\n",
    ],
)
def test_tables_as_programs_write_them(read, text):
    assert read(text) == PAIRS


def test_numbers_are_rounded_once(read):
    assert read("1.1*^-6 0.123-100\n7.3D-5 -1e-18\n") == [(1.1e-6, 0.123e-100), (7.3e-5, -1e-18)]


@pytest.mark.parametrize(
    ("abscissa", "x", "y"),
    [
        ("frequency", "omega", "J"),
        ("frequency", "energy", "J"),
        ("frequency", "omega", "J(omega)"),
        ("frequency", "E [meV]", "J(E) [meV]"),
        ("frequency", "ħω / meV", "J_omega"),
        ("frequency", "Frequency (GHz)", "Spectral density"),
        ("time", "t", "value"),
        ("time", "Time (ns)", "energy"),
        ("time", "t", "frequency"),
        ("time", "time_ns", "omega(t)"),
    ],
)
@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_a_clear_header_is_followed_in_either_order(read, abscissa, x, y, separator):
    assert read(lines([(x, y), *RISING], separator), abscissa=abscissa) == RISING
    assert read(lines([(b, a) for a, b in [(x, y), *RISING]], separator), abscissa=abscissa) == RISING


@pytest.mark.parametrize("title", ["# bias ramp", "Pulse shape", "# bias against time", "Pulse,", "time,B\nns,T"])
def test_a_title_does_not_swap_the_columns(read, title):
    assert read(f"{title}\n{lines(RISING)}", abscissa="time") == RISING


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("J,foo\n0,0\n0.25,1\n0.75,2\n", '["foo", "J"]'),
        ("energy,omega\n0,0\n0.25,1\n0.75,2\n", '["omega", "energy"]'),
        ("# J(w), w in meV\n0,0\n0.25,1\n0.75,2\n", '["w in meV", "J(w)"]'),
        ("w,J1,J2\n0,0,0\n1,0.25,5\n2,0.75,6\n", '["w", "J1"]'),
        (",error,J,ω\n0,1,0,0\n1,1,0.25,1\n2,1,0.75,2\n", '["ω", "J"]'),
        ("w,J,J\n0,0,0\n1,0.25,5\n2,0.75,6\n", "[1, 2]"),
        ("0,0.0,0.0\n1,1.0,0.25\n2,2.0,0.75\n", "[2, 3]"),
        (",0\n0,0.0\n1,0.25\n2,0.75\n", "[1, 2]"),
    ],
)
def test_doubt_is_met_with_a_setting_that_works(read, text, option):
    with pytest.raises(ValueError, match=re.escape(f"columns = {option}")):
        read(text)
    assert read(text, tomllib.loads(f"columns = {option}")["columns"]) == RISING


WIDE = "Omega (meV), j, J, Fit, note\n0,9,0,0,\n0.5,9,1.25,1.25,a peak\n2,n/a,0.003,0.003,\n"


@pytest.mark.parametrize("columns", [["Omega (meV)", "J"], [" omega ", "FIT"], (1, 3), [1, "fit"]])
def test_columns_are_chosen_by_name_or_number(read, columns):
    assert read(WIDE, columns) == PAIRS


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (["omega", "K"], "no column 'K'.*4 'Fit'"),
        ([0, 1], "column 0. Counted from 1"),
        ([1, 6], "column 6"),
        ([1, "omega"], "column 1 twice"),
        (["omega", "j"], "line 4.*'n/a'"),
        ("wJ", "two names or numbers"),
        ([1], "two names or numbers"),
        ([True, 2], "two names or numbers"),
    ],
)
def test_a_bad_choice_of_columns_is_named(read, columns, words):
    with pytest.raises(ValueError, match=words):
        read(WIDE, columns)


def test_a_name_must_fit_one_column(read):
    with pytest.raises(ValueError, match="more than one column 'fit'"):
        read("w,Fit,FIT\n0,0,0\n1,1,1\n", ["w", "fit"])
    with pytest.raises(ValueError, match="no header.*by number"):
        read("0,0\n1,1\n", ["w", "J"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0;0\n0,5;1,25\n1.234,5;2\n", "line 3 has '1.234,5'"),
        ("0;0\n0.5;1.25\n1.234,5;2\n", "line 3 has '1.234,5'"),
        ("0,5;1,25\n1.5;2,5\n2;3,5\n", "line 2 has '1.5'"),
        ("0.5;1.25\n1,5;2.5\n2;3.5\n", "line 2 has '1,5'"),
        ("0,0\n1.234,5,2\n2000,1\n", "and line 2 is"),
        ("1.234,5,2\n2000,1\n3000,1\n", "and line 1 is"),
        ("w,J\n0,0\n1,000,2\n2,000,1\n", "and line 3 is"),
        ("0 0\n1,1\n2,1\n", "and line 1 is"),
        ("1/2,1/4\n1,1\n2,1\n", "line 1.*'1/2'"),
        ("0 0\n1 5 %\n2 1\n", "and line 2 is"),
        ("0,0\n1,1e999\n", "finite.*line 2"),
        (",omega,J\n0,0.0,\n1,0.5,1.0\n2,1.0,2.0\n", "line 2.*empty"),
        (",omega,J\n0,0.0,\n1,0.5,\n", "line 2.*empty"),
        ('"w" "J"\n"a" 0 NA\n"b" 1 1\n"c" 2 1\n', "line 2.*'NA'"),
        ("w,J,error\n0,,0.1\n1,,0.1\n", "exactly two"),
        ("w,J,error\n0,0,\n1,,0.1\n", "exactly two"),
        (",J,error\n0,0.0,0.1\n1,0.5,0.1\n", "exactly two"),
        (",a,b\n0,0.0,0.1\n5,0.5,0.1\n10,0.7,0.1\n", "exactly two"),
        ("500 MHz 1\n1 GHz 2\n", "exactly two"),
        ("0 0.5 2\n0 1.25 0.003\n", "transpose"),
        ("0 0\n1 1\n&\n2 0\n3 1\n&\n", "one data set.*line 3"),
        ("{{0, 0},\n{1, 1},\n2, {3, 1}}", "line 3"),
        ("{{0, 0},\n{1, 1},\n{2, 1", "close.*line 3"),
        ("{{0, 0},\n{1,\n1}, {2, x}}", "line 3.*'x'"),
        (",J,energy\n0,0.0,\n1,0.5,\n", "line 2.*empty"),
        ("w\tJ\nabout 0.1\t0.25\n1\t1\n2\t1\n", "line 2.*'about 0.1'"),
        ("t, f\n0,0, 1,0\n1,5, 0,5\n", "exactly two"),
        ("", "has none"),
    ],
)
def test_the_fault_is_named_where_it_is(read, text, words):
    with pytest.raises(ValueError, match=words):
        read(text)
