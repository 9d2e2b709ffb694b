"""Programs written for the first release still run. The dumps are those that its pydantic models gave."""

import numpy as np
import pytest
import qutip

import sse_dask as sse
from sse_dask.physics.baths.composites import as_bath
from tests.exact import SX, SZ

RAMP = [(0, 0), (1, 2)]
DESCRIPTIONS = [
    sse.Spin([1, 2], "+x"),
    sse.Dimer(K=0.5, distance=2, collapse=[np.eye(4)]),
    sse.Cluster(3),
    sse.Array(spacing=2),
    sse.CustomModel([SZ, [SX, RAMP]], SZ, [1, 0], {"x": SX}),
    sse.OhmicBath([0.1, 0.2], 5, start="relaxed"),
    sse.UnderdampedBath(1, 1, 2),
    sse.TabulatedBath(RAMP, 0.5),
    sse.CustomBath(lambda w: w * np.exp(-w)),
    sse.OhmicBath(0.1, 5) + sse.DrudeBath(1, 1),
    as_bath([(sse.OhmicBath(0.1, 5), SZ)]),
    sse.Drive(-3, [1, 2], epsilon1=3, delta_factor=RAMP),
]


@pytest.mark.parametrize("description", DESCRIPTIONS, ids=lambda description: type(description).__name__)
def test_dumps_and_copies_give_the_description_back(description):
    cls = type(description)
    assert cls.model_validate(description.model_dump()) == description
    assert cls.model_validate_json(description.model_dump_json()) == description
    assert cls.model_validate(description) is description
    assert description.model_copy() == description.model_copy(deep=True) == description


def test_dumps_are_as_they_were():
    assert dict(sse.Dimer(K=[0, 1])) == {"delta": 1.0, "delta2": None, "K": (0.0, 1.0), "initial": ("+z", "+z")}
    assert sse.OhmicBath(0.1, 5).model_dump_json() == (
        '{"alpha":0.1,"omega_c":5.0,"temperature":0.0,"s":1.0,"cutoff":"exponential","delta_over_omega_c":null}'
    )
    cluster = sse.Cluster(2, delta=1, K=0.5)
    assert cluster.model_dump_json() == '{"delta":1.0,"spins":2,"K":0.5,"initial":["+z","+z"]}'
    assert cluster.model_dump(exclude_unset=True) == {"delta": 1.0, "spins": 2, "K": 0.5}
    assert cluster.model_dump(exclude_defaults=True, exclude={"initial"}) == {"spins": 2, "K": 0.5}
    assert sse.Drive(v=[1, 2]).model_dump(mode="json", include={"v", "epsilon"}, exclude_none=True) == {"v": [1, 2]}
    assert cluster.dict() == cluster.model_dump() == dict(cluster)
    assert list(sse.Spin.model_fields) == ["delta", "initial"]


def test_an_update_is_checked():
    warm = sse.OhmicBath(0.1, 5).model_copy(update={"temperature": 2})
    assert warm == sse.OhmicBath(0.1, 5, 2)
    assert warm.model_fields_set == {"alpha", "omega_c", "temperature"}
    with pytest.raises(sse.InputError, match="at least 0"):
        warm.model_copy(update={"temperature": -2})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sse.Drive(epsilon=np.cos).model_dump_json(), "epsilon holds a Python function"),
        (lambda: sse.CustomModel([SZ, [SX, np.cos]], SZ, [1, 0]).model_dump_json(), "hamiltonian holds a Python"),
        (lambda: sse.CustomBath((qutip.DrudeLorentzEnvironment(1, 1, 1), SX)).model_dump(), "own operator"),
        (lambda: sse.Drive.model_validate({"epsilon": "cos(t)"}), "never evaluates text"),
        (lambda: sse.Spin.model_validate(sse.Dimer()), "must be a Spin or a mapping"),
        (lambda: sse.Spin(delta=sse.Spin()), "must be a number"),
    ],
)
def test_nothing_is_lost_or_misread_in_silence(call, cause):
    with pytest.raises(sse.InputError, match=cause):
        call()


def test_a_drive_describes_its_shape():
    drive = sse.Drive(-3, 6, amplitude=1, frequency=2, epsilon1=3, passages=2, delta_factor=[(0, 0), (0.5, 2)])
    assert drive.corners(2.0).tolist() == [0.5, 1]
    np.testing.assert_allclose(drive.peaks(np.array([0, 0.5, 1, 2])), [[4, 4, 4], [2, 2, 2]])
    assert drive.fastest_frequency(2.0, 1.0) == 2
    assert (sse.Drive().delta_integral(2.0), drive.delta_integral(2.0)) == (2, 3.5)
    t = np.array([0.5, 1.0])
    np.testing.assert_allclose(drive.bias_integral(t), -3 * t + 3 * t**2 + np.sin(2 * t) / 2)


def test_a_scan_answers_what_does_not_depend_on_it():
    bandwidth = sse.OhmicBath([0.1, 0.2], 5).bandwidth
    assert np.exp(-bandwidth / 5) == pytest.approx(0.05)
    swept = sse.Drive(-3, [1, 2], epsilon1=3, delta_factor=RAMP)
    assert (sse.Drive(v=[1, 2]).start(), swept.start()) == ((0, 1), (-3, 0))
    assert swept.delta_integral(np.array([1.0, 2.0])).tolist() == [1, 3]
    assert sse.Spin(delta=[1, 2]).reference_delta() == (1, 2)
    assert sse.Spin().system(sse.OhmicBath([0.1, 0.2], 5), 0, 1).s.tolist() == [0.5, -0.5]


@pytest.mark.parametrize(
    "call",
    [
        lambda: sse.OhmicBath(0.1, [5, 10]).bandwidth,
        lambda: sse.Drive([1, 2]).start(),
        lambda: sse.Drive(v=[1, 2]).bias_integral(np.ones(1)),
        lambda: sse.Array().system(sse.OhmicBath([0.1, 0.2], 5), 0, 1),
    ],
)
def test_a_scan_does_not_answer_for_one_of_its_points(call):
    with pytest.raises(TypeError, match="is a scan"):
        call()


def test_names_in_plotting_and_on_a_backend():
    ds = sse.simulate(sse.Spin(), sse.OhmicBath(0, 1), [0, 1], tolerance=0.1)
    assert sse.plotting.running_dimension(ds) == "time"
    assert (sse.plotting.error_bar, sse.plotting.trusted) == (sse.error_bar, sse.trusted)
    for workers in (1, 3):
        with sse.connect("threads", workers) as backend:
            assert backend.threads == workers
