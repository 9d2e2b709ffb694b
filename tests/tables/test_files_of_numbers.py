"""Lists of modes, noisy and two-sided tables of J, JSON, and matrices in files."""

import json

import numpy as np
import pandas as pd
import pytest

import sse_dask as sse
from sse_dask.front.runfile import read_run
from tests.exact import SX, SY, SZ

ROWS = [[0.0, 0.0], [0.5, 1.25], [2.0, 0.003]]
FRAME = pd.DataFrame(ROWS, columns=["omega", "J"])
BODY = "0.5\t1.25\n2\t0.003\n"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "numbers.txt").write_text(text, encoding="utf-8")
        return tmp_path / "numbers.txt"

    return save


@pytest.mark.parametrize(
    "header",
    [
        "omega_k  g_k",
        "# omega_k g_k",
        "frequency (cm-1)\tHuang-Rhys factor",
        "# frequency Huang–Rhys factor",
        "Huang Rhys factors of FMO\n\nenergy\tvalue",
        "w_j\tc_j",
        r"$\omega_{k}$	$\lambda_{k}$",
        "ωₖ\tgₖ",
        "wk\tgk",
        "freq\tHR",
        "omega\tS",
        "omega\tg",
        "mode frequency\tstrength",
        "energy [meV]\tcoupling [meV]",
        "wavenumber\treorganization energy",
    ],
)
def test_a_list_of_modes_is_not_read_as_J_unless_its_columns_are_chosen(saved, header):
    path = saved(f"{header}\n{BODY}")
    with pytest.raises(sse.InputError, match="lists discrete modes.*columns = "):
        sse.TabulatedBath(path)
    assert sse.TabulatedBath(path, columns=[1, 2]).J.array.tolist() == ROWS[1:]


def test_modes_are_recognized_in_other_layouts(saved):
    frame = FRAME.rename(columns={"J": "Huang-Rhys factor"})
    for text in (frame.to_csv(), frame.to_json(), frame.assign(damping=5).to_csv(index=False)):
        with pytest.raises(sse.InputError, match="lists discrete modes"):
            sse.TabulatedBath(saved(text))
    with pytest.raises(sse.InputError, match="lists discrete modes"):
        sse.TabulatedBath(frame)
    with pytest.raises(sse.InputError, match="lists discrete modes"):
        sse.TabulatedBath(saved("j,omega_j,c_j\n1,0.5,1\n2,2,3\n"))


def test_a_column_of_couplings_that_is_chosen_as_J_gives_a_warning(saved, caplog):
    path = saved("omega,Huang-Rhys,J\n1,2,3\n2,3,4\n")
    assert sse.TabulatedBath(path, columns=["omega", "J"]).J.y.tolist() == [3, 4]
    assert not caplog.text
    assert sse.TabulatedBath(path, columns=["omega", "Huang-Rhys"]).J.y.tolist() == [2, 3]
    assert "lists discrete modes" in caplog.text


@pytest.mark.parametrize(
    "header",
    [
        "omega_k\tJ(omega_k)",
        "w_i\tJ_i",
        "# from 62 Huang-Rhys factors, broadened\nomega\tspectral density",
        "omega\tg(omega)",
        "# weak coupling",
        "# omega_c=5 lambda=35",
        "omega\tsignal",
        "frequency\tvalue\ncm-1\tcm-1",
    ],
)
def test_a_table_of_J_is_not_taken_for_modes(saved, header):
    assert sse.TabulatedBath(saved(f"{header}\n{BODY}")).J.array.tolist() == ROWS[1:]


def test_a_pulse_may_be_called_a_coupling(saved):
    assert sse.Drive(delta_factor=saved(f"t_k\tg_k\n{BODY}")).delta_factor.array.tolist() == ROWS[1:]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(ROWS),
        json.dumps(ROWS, indent=2),
        json.dumps([["omega", "J"], *ROWS]),
        json.dumps(np.transpose(ROWS).tolist()),
        json.dumps({"unit": "meV", "rows": ROWS}),
        json.dumps(FRAME[["J", "omega"]].to_dict("list")),
        *(FRAME.to_json(orient=orient) for orient in ("columns", "records", "split", "values")),
    ],
)
def test_json(saved, text):
    assert sse.TabulatedBath(saved(text)).J.array.tolist() == ROWS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[[0, 0], [1, null], [2, 1]]", r"row 2 is \[1, null\]"),
        ("[[0, 0], [1], [2, 1]]", r"2 cells in each row, and row 2"),
        ('{"omega": [0, 1, 2], "J": [0, 1]}', "columns of one length"),
        ('{"omega": [0, 1], "J": [0, 1], "error": [1, 1]}', r'columns = \["omega", "J"\]'),
        ("[[0, 0], [1, 2],]", "not valid JSON"),
        ('[{"omega": 0, "J": 0},]', "not valid JSON"),
        ("[1, 2, 3]", "must hold rows like"),
        ("{}", "must hold rows like"),
    ],
)
def test_bad_json_is_refused_with_the_cause(saved, text, cause):
    with pytest.raises(sse.InputError, match=cause):
        sse.TabulatedBath(saved(text))


W = np.linspace(0, 20, 2001)
OHMIC = np.pi * W * np.exp(-W)  # whose μ is 1


def test_dips_below_zero_are_set_to_zero_then_reported_then_refused(caplog):
    def dipping(depth):
        return sse.TabulatedBath(W, np.where(W > 15, -depth, OHMIC))

    assert dipping(1e-6) == dipping(0)
    assert not caplog.text
    assert dipping(0.1) == dipping(0)
    assert f"adds {10 * np.log(20 / 15.005) / np.pi:.2g}% to μ" in caplog.text  # the dip begins between two rows
    with pytest.raises(sse.InputError, match="negative, as at ω = 15.01"):
        dipping(1)


@pytest.mark.parametrize("noise", [1e-6, -1e-6])
def test_noise_at_zero_frequency(noise):
    assert sse.TabulatedBath(W, np.where(W == 0, noise, OHMIC)) == sse.TabulatedBath(W, OHMIC)


@pytest.mark.parametrize("count", [4000, 4001], ids=["without-zero", "with-zero"])
@pytest.mark.parametrize("factor", [-1, 0, 1], ids=["odd", "zero", "even"])
def test_both_signs_of_the_frequency(count, factor):
    w = np.linspace(-20, 20, count)
    J = np.pi * abs(w) * np.exp(-abs(w)) * np.where(w < 0, factor, 1)
    assert sse.TabulatedBath(w, J).mu == pytest.approx(1, rel=3e-4)


@pytest.mark.parametrize("S", [lambda w: w * np.exp(-abs(w)) / -np.expm1(-w), lambda w: 1 / (1 + w**2)])
def test_a_power_spectrum_is_not_taken_for_J(S):
    w = np.linspace(-20, 20, 400)
    with pytest.raises(sse.InputError, match="power spectrum"):
        sse.TabulatedBath(w, S(w))


H = np.array([[200, -87.7, 5.5], [-87.7, 320, 30.8], [5.5, 30.8, 0]])
COMPLEX = np.array([[1, 0.5 - 2j], [0.5 + 2j, -1]])
NAMED = pd.DataFrame(H, index=["BChl 1", "BChl 2", "BChl 3"], columns=["BChl 1", "BChl 2", "BChl 3"])


def read(path):
    return sse.Spin(collapse=path).collapse[0].array


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# H in cm-1\n200 -87.7 5.5\n-87.7 320 30.8\n5.5 30.8 0\n", H),
        ("Hamiltonian, 3 sites;;\nTable 2\n\n200;-87,7;5,5;\n-87,7;320;30,8;\n5,5;30,8;0;\n", H),
        (str(H), H),
        (json.dumps(H.tolist()), H),
        (pd.DataFrame(H).to_csv(), H),
        (pd.DataFrame(H).to_csv(index=False), H),
        (pd.DataFrame(H).to_csv(header=False), H),
        (pd.DataFrame(H).to_string(), H),
        (pd.DataFrame(H, [1, 2, 3], [1, 2, 3]).to_csv(index_label="site"), H),
        (NAMED.to_csv(sep="\t"), H),
        (NAMED.to_string(), H),
        (pd.DataFrame(SX.real).to_csv(), SX),
        ("0,1\n1,0\n", SX),
        ("1,0.5-2i\n0.5+2i,-1\n", COMPLEX),
        ("{{1, 0.5 - 2*I}, {0.5 + 2*I, -1}}", COMPLEX),
        ("0 -i\ni 0\n", SY),
        (pd.DataFrame(COMPLEX).to_csv(), COMPLEX),
        (json.dumps({"re": COMPLEX.real.tolist(), "im": COMPLEX.imag.tolist()}), COMPLEX),
    ],
)
def test_a_matrix_as_programs_write_it(saved, text, expected):
    np.testing.assert_array_equal(read(saved(text)), expected)


@pytest.mark.parametrize("matrix", [H, COMPLEX])
def test_a_matrix_that_numpy_saved(tmp_path, matrix):
    np.save(tmp_path / "H.npy", matrix)
    np.savetxt(tmp_path / "H.txt", matrix)
    for name in ("H.npy", "H.txt"):
        model = sse.CustomModel(str(tmp_path / name), initial="ground")
        np.testing.assert_array_equal(model.hamiltonian.array, matrix)


def test_an_array_of_objects_is_not_unpickled(tmp_path):
    np.save(tmp_path / "H.npy", H.astype(object))
    with pytest.raises(sse.InputError, match="file of numbers that numpy.save wrote"):
        read(tmp_path / "H.npy")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1\n2 3\n4 5 6\n", "line 1 is '1'. Write out the whole matrix"),
        ("1,x,3\n0,2,3\n1,3,4\n", "line 1"),
        ("1,2,3\n2,,3\n3,3,4\n", "line 2"),
        ("site,A,B,C\nA,n/a,2,3\nB,2,2,3\nC,3,3,4\n", "line 2"),
        ("about 1,2,3\n2,2,3\n3,3,4\n", "line 1"),
        ("1 2 3\n4 5 6\n", r"shape \(2, 3\)"),
        ("12,410;5\n5;12,530\n", "thousands"),
        ("no numbers here\n", "has none"),
        ("", "has none"),
    ],
)
def test_a_bad_matrix_is_refused_with_the_cause(saved, text, cause):
    with pytest.raises(sse.InputError, match=cause):
        read(saved(text))


def test_every_operator_of_a_run_file_may_be_a_file_beside_it(tmp_path):
    for name, array in {"x": SX.real, "z": SZ.real, "start": [0.6, 0.8], "ramp": [(0, 0), (1, 2), (3, 0)]}.items():
        np.savetxt(tmp_path / f"{name}.txt", array)
    (tmp_path / "run.toml").write_text("""
        [model]
        kind = "custom"
        hamiltonian = ["z.txt", ["x.txt", "ramp.txt"]]
        coupling = { file = "z.txt" }
        initial = "start.txt"
        collapse = ["x.txt", [["0", "-1j"], ["1j", "0"]]]
        observables = { x = "x.txt" }
        [[bath]]
        alpha = 0.1
        omega_c = 5
        operator = "z.txt"
        [correlation]
        a = "x.txt"
        b = [["0", "-1j"], ["1j", "0"]]
        end = 1
        [sampling]
        tolerance = 0.1
    """)
    run = read_run(tmp_path / "run.toml")
    expected = sse.CustomModel([SZ, [SX, [(0, 0), (1, 2), (3, 0)]]], SZ, [0.6, 0.8], {"x": SX}, collapse=[SX, SY])
    assert run.model == expected
    operators = run.bath.coupled()[0][1], run.question.a, run.question.b
    np.testing.assert_array_equal([operator.array for operator in operators], [SZ, SX, SY])


@pytest.mark.parametrize(
    ("hamiltonian", "element"),
    [
        (H * [[1, 1, 1], [1, 1, 1], [1, -1, 1]], r"\[1, 2\] is 30.8 while \[2, 1\] is -30.8"),
        (H - np.diag([0, 0.5j, 0]), r"\[1, 1\] is 320-0.5j and not real"),
        ([H, [np.diag([0, 1], 1), lambda t: t]], r"at t = 2 its element \[1, 2\] is 32.8 while \[2, 1\] is 30.8"),
    ],
)
def test_the_element_that_is_not_hermitian_is_named(hamiltonian, element):
    with pytest.raises(sse.InputError, match=element):
        sse.simulate(sse.CustomModel(hamiltonian, H, [1, 0, 0]), sse.OhmicBath(0, 1), [2], tolerance=0.1)
