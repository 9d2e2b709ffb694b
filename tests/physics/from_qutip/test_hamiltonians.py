"""QuTiP's forms of H(t) are followed, and its objects that mean something else are refused."""

import sys

import numpy as np
import pytest
import qutip
import tomli_w

import sse_dask as sse

X, Z, LOWER, UP = qutip.sigmax(), qutip.sigmaz(), qutip.sigmam(), qutip.basis(2, 0)
TIMES, NO_BATH = np.linspace(0, 3, 7), sse.OhmicBath(0, 1)
E = qutip.BosonicEnvironment
pytestmark = pytest.mark.filterwarnings("ignore:The signature f:FutureWarning")


def whole(t, args):
    return Z + np.cos(args["w"] * t) * X


def pythonic(t, w):
    return np.cos(w * t) * X


def other_names(time, parameters):
    return whole(time, parameters)


FORMS = {
    "text": lambda: [Z, [X, "cos(2*t)"]],
    "args": lambda: [Z, [X, lambda t, args: np.cos(2 * t)]],
    "function-with-args": lambda: qutip.QobjEvo(whole, args={"w": 2}),
    "forced-style": lambda: qutip.QobjEvo(other_names, args={"w": 2}, function_style="dict"),
    "scaled-function": lambda: 0.5 * (2 * Z + 2 * qutip.QobjEvo(pythonic, args={"w": 2, "unused": 0})).dag(),
    "product": lambda: Z + qutip.QobjEvo(pythonic, args={"w": 2}) @ qutip.QobjEvo(pythonic, args={"w": 0}) @ X,
    "bare-function": lambda: lambda t, args: whole(t, {"w": 2}),
    "qobjevo-in-list": lambda: [Z, qutip.QobjEvo([X, lambda t: np.cos(2 * t)])],
    "complex-constant": lambda: [[-1j * Z, 1j], [X, lambda t: np.cos(2 * t)]],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_hamiltonian_agrees_with_sesolve(form):
    states = qutip.sesolve([Z, [X, lambda t: np.cos(2 * t)]], UP, TIMES, options={"atol": 1e-12, "rtol": 1e-10}).states
    ds = sse.simulate(sse.CustomModel(FORMS[form](), Z, UP), NO_BATH, TIMES, tolerance=1e-6)
    np.testing.assert_allclose(ds.rho, [state.proj().full() for state in states], atol=3e-6)


def test_a_single_term_and_a_drive_take_the_same_forms():
    ds = sse.simulate(sse.CustomModel([X / 2, lambda t, args: np.cos(t)], Z, UP), NO_BATH, TIMES, tolerance=1e-6)
    np.testing.assert_allclose(ds.population[:, 0], np.cos(np.sin(TIMES) / 2) ** 2, atol=3e-6)
    ((_, f),) = sse.CustomModel([X, "t/2"], Z, UP).hamiltonian.terms
    drive = sse.Drive(epsilon="sin(t)", delta_factor=lambda t, args: 3 * t)
    assert (f(1), drive.epsilon(1), drive.delta_factor(1)) == (0.5, np.sin(1), 3)


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        ("cos(w*t)", "name 'w' is not defined.*QobjEvo"),
        (lambda t, args: args["w"], r"reads args\['w'\].*QobjEvo"),
        (lambda t, w: w, r"takes \(t, w\).*QobjEvo"),
        ("data/ramp.txt", "ramp.txt cannot be read"),
    ],
)
def test_a_pulse_that_lacks_something_says_what(f, cause):
    with pytest.raises(sse.InputError, match=cause):
        sse.CustomModel([Z, [X, f]], Z, UP)


def test_text_needs_qutip(monkeypatch):
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(sse.InputError, match="needs QuTiP"):
        sse.Drive(epsilon="cos(t)")


def test_text_that_names_a_file_is_that_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cos(t)").write_text("0 0\n1 5\n")
    assert sse.Drive(epsilon="cos(t)") == sse.Drive(epsilon=[(0, 0), (1, 5)])


@pytest.mark.parametrize("route", ["file", "mapping", "override"])
@pytest.mark.parametrize("key", ["drive.epsilon", "model.hamiltonian"])
def test_a_run_file_never_evaluates_text(tmp_path, monkeypatch, route, key):
    evaluated = []
    monkeypatch.setattr(qutip, "coefficient", lambda text, **options: evaluated.append(text))
    x = [[0, 1], [1, 0]]
    table = {
        "model": {"kind": "custom", "hamiltonian": x, "coupling": x, "initial": [1, 0]},
        "bath": {"alpha": 0, "omega_c": 1},
        "drive": {},
        "time": {"end": 1},
        "sampling": {"tolerance": 0.1},
    }
    value = "cos(t)" if key == "drive.epsilon" else [x, [x, "cos(t)"]]
    if route != "override":
        section, name = key.split(".")
        table[section][name] = value
    (tmp_path / "run.toml").write_text(tomli_w.dumps(table))
    with pytest.raises(sse.InputError, match="never evaluates text"):
        sse.run(
            table if route == "mapping" else tmp_path / "run.toml",
            overrides={key: value} if route == "override" else {},
        )
    assert evaluated == []


@pytest.mark.parametrize(
    "feedback",
    [
        qutip.SESolver.ExpectFeedback(Z),
        qutip.SESolver.StateFeedback(default=UP),
        qutip.MESolver.StateFeedback(raw_data=True),
        qutip.MCSolver.CollapseFeedback(),
        qutip.SMESolver.WienerFeedback(),
    ],
    ids=repr,
)
@pytest.mark.parametrize(
    "used", [lambda H: H, lambda H: Z + 2 * H.dag(), lambda H: [Z, H]], ids=["as-is", "sum", "list"]
)
def test_feedback_is_refused(feedback, used):
    H = qutip.QobjEvo([Z, [X, lambda t, e: t]], args={"e": feedback})
    with pytest.raises(sse.InputError, match=r"feedback in args\['e'\]"):
        sse.CustomModel(used(H), Z, UP)


SUPER, FOUR = qutip.lindblad_dissipator(LOWER), np.diag([1.0, 0, 0, -1])
DEPHASING = qutip.lindblad_dissipator(Z)  # which is Hermitian as a matrix


@pytest.mark.parametrize(
    "call",
    [
        lambda: sse.Dimer(collapse=[SUPER]),
        lambda: sse.Spin(collapse=SUPER),
        lambda: sse.Cluster(3, collapse=[SUPER]),
        lambda: sse.CustomModel(DEPHASING, FOUR, "ground"),
        lambda: sse.CustomModel([FOUR, [DEPHASING, np.cos]], FOUR, "ground"),
        lambda: sse.CustomModel(qutip.QobjEvo(lambda t: t * DEPHASING), FOUR, "ground"),
        lambda: sse.CustomModel(FOUR, DEPHASING, "ground"),
        lambda: sse.CustomModel(FOUR, FOUR, "ground", {"o": DEPHASING}),
        lambda: sse.Dimer(initial=qutip.spre(qutip.qeye(2)) / 4),
        lambda: sse.simulate(sse.Dimer(), [(NO_BATH, DEPHASING)], TIMES, tolerance=0.1),
        lambda: sse.CustomBath((qutip.DrudeLorentzEnvironment(1, 1, 1), DEPHASING)),
        lambda: sse.correlation(sse.Dimer(), NO_BATH, SUPER, FOUR, TIMES, tolerance=0.1),
        lambda: sse.spectrum(sse.Dimer(), NO_BATH, FOUR, SUPER, TIMES, tolerance=0.1),
    ],
)
def test_a_superoperator_is_not_taken_for_an_operator_of_two_spins(call):
    with pytest.raises(sse.InputError, match="is a superoperator"):
        call()


def test_a_vectorized_density_matrix_is_not_taken_for_a_state_of_two_spins():
    with pytest.raises(sse.InputError, match="vector_to_operator"):
        sse.Dimer(initial=qutip.operator_to_vector(UP.proj()))


def ohmic(temperature):
    return qutip.OhmicEnvironment(T=temperature, alpha=0.3, wc=3, s=1).power_spectrum


def classical(w):
    return 1 / (1 + w**2) ** 2


class OwnNoise(E):
    def correlation_function(self, t, **options):
        return self._cf_from_ps(t, 60)

    def power_spectrum(self, w, **options):
        return classical(np.asarray(w))

    def spectral_density(self, w):
        return self._sd_from_ps(w)


W = np.linspace(-60, 60, 1201)


@pytest.mark.parametrize(
    "make",
    [
        lambda: sse.CustomBath(E.from_power_spectrum(classical, wMax=60, T=1)),
        lambda: sse.CustomBath(E.from_power_spectrum(classical, T=1)),
        lambda: sse.CustomBath(E.from_power_spectrum(classical(W), W, T=1)),
        lambda: sse.CustomBath(E.from_power_spectrum(classical, wMax=60), temperature=1),
        lambda: sse.CustomBath(E.from_power_spectrum(lambda w: w**2 * classical(w) ** 2, wMax=60, T=0)),
        lambda: sse.CustomBath(E.from_power_spectrum(ohmic(1.2), wMax=60, T=1)),
        lambda: sse.CustomBath(E.from_power_spectrum(ohmic(0), wMax=60, T=1)),
        lambda: sse.CustomBath(E.from_power_spectrum(lambda w: ohmic(0)(-w), wMax=60, T=0)),
        lambda: sse.CustomBath(OwnNoise(T=1)),
    ],
)
def test_a_power_spectrum_that_is_not_thermal_is_refused(make):
    with pytest.raises(sse.InputError, match="not that of a thermal bath.*detailed balance"):
        make()


@pytest.mark.parametrize("temperature", [0, 0.1, 1, 30])
@pytest.mark.parametrize("grid", [None, W, W[600:], W[500:]], ids=["function", "both-signs", "positive", "lopsided"])
def test_a_thermal_power_spectrum_is_taken(temperature, grid, caplog):
    S = ohmic(temperature)
    environment = E.from_power_spectrum(S if grid is None else S(grid), grid, wMax=60, T=temperature)
    assert sse.CustomBath(environment).mu == pytest.approx(0.9 / np.pi, rel=0.01)  # a spline rings at a kink
    assert "thermal" not in caplog.text


def test_a_small_imbalance_is_reported(caplog):
    assert sse.CustomBath(E.from_power_spectrum(ohmic(1.01), wMax=60, T=1)).mu == pytest.approx(0.9 / np.pi, rel=0.01)
    assert "not quite thermal" in caplog.text
