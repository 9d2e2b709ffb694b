"""``.at`` checks names and values as the constructor does, on every kind of description."""

import numpy as np
import pytest
import qutip

import sse_dask as sse
from sse_dask.physics.baths.composites import as_bath
from tests.exact import SX, SZ

OHMIC, DRUDE = sse.OhmicBath(0.1, 5), sse.DrudeBath(0.2, 1)
SUM = OHMIC + DRUDE
SEVERAL = as_bath([(SUM, SZ), (DRUDE, 2 * SZ)])
TABLE = sse.TabulatedBath([(0, 0), (1, 1), (2, 0)])
CUSTOM = sse.CustomModel([SZ, [SX, np.cos]], SZ, [1, 0], {"x": SX}, collapse=[SX])


@pytest.mark.parametrize(
    ("description", "values", "cause"),
    [
        (OHMIC, {"temprature": 1}, "bath.temprature is not a known key. Did you mean bath.temperature"),
        (OHMIC, {"temprature": None}, "bath.temprature is not a known key"),
        (OHMIC, {"temperature": -5}, "bath.temperature is -5, but it must be at least 0"),
        (OHMIC, {"K": 1}, "bath.K is not a known key"),
        (OHMIC, {"s": 50}, "bath.s is 50"),
        (OHMIC, {"alpha": None}, "bath.alpha is missing"),
        (DRUDE, {"gamma": 0}, "bath.gamma is 0"),
        (TABLE, {"J": [(0, 0), (1, -1)]}, "negative"),
        (SUM, {"alpha": 0.2}, "Did you mean bath.alpha_1"),
        (SUM, {"lam_2": -1}, "lam is -1"),
        (SUM, {"lam_3": 1}, "bath.lam_3 is not a known key"),
        (SUM, {"temperature_1": 1}, "Did you mean bath.temperature\\?"),
        (SEVERAL, {"temperature": 1}, "Did you mean bath.temperature_"),
        (SEVERAL, {"temperature_1": -5}, "temperature is -5"),
        (SEVERAL, {"operator_2": [[0, 1], [0, 0]]}, "operator of bath 2.*Hermitian"),
        (sse.Spin(), {"K": 1}, "model.K is not a known key"),
        (sse.Dimer(), {"initial": ["+z"] * 3}, "3 label"),
        (sse.Array(), {"spacing": -1}, "model.spacing is -1"),
        (CUSTOM, {"coupling": np.eye(3)}, "model.coupling has dimension 3"),
        (sse.Drive(-5, 1, epsilon1=5), {"v": -1}, "does not lead"),
    ],
)
def test_a_wrong_name_or_value_is_refused(description, values, cause):
    with pytest.raises(sse.InputError, match=cause):
        description.at(**values)


@pytest.mark.parametrize(
    ("description", "values", "expected"),
    [
        (OHMIC, {"temperature": [1, 2]}, sse.OhmicBath(0.1, 5, [1, 2])),
        (sse.OhmicBath(0.1, delta_over_omega_c=0.5), {"omega_c": 5}, OHMIC),
        (OHMIC, {"delta_over_omega_c": 0.5}, sse.OhmicBath(0.1, delta_over_omega_c=0.5)),
        (TABLE, {"temperature": 1}, sse.TabulatedBath([(0, 0), (1, 1), (2, 0)], 1)),
        (SUM, {"temperature": 2, "lam_2": 1}, sse.OhmicBath(0.1, 5, 2) + sse.DrudeBath(1, 1, 2)),
        (SEVERAL, {"alpha_1_1": 0.3, "operator_2": SZ}, as_bath([(sse.OhmicBath(0.3, 5) + DRUDE, SZ), (DRUDE, SZ)])),
        (sse.Dimer(delta2=2), {"delta2": None, "initial": "-x"}, sse.Dimer(initial="-x")),
        (sse.Cluster(3, initial="+x"), {"spins": 5}, sse.Cluster(5, initial="+x")),
        (CUSTOM, {"initial": [0, 1]}, sse.CustomModel([SZ, [SX, np.cos]], SZ, [0, 1], {"x": SX}, collapse=[SX])),
        (sse.Drive(epsilon=np.cos), {"v": 2}, sse.Drive(v=2, epsilon=np.cos)),
    ],
)
def test_the_copy_is_what_the_constructor_would_make(description, values, expected):
    assert description != expected
    assert description.at(**values) == expected


def test_what_is_not_replaced_is_kept():
    bath = sse.CustomBath((qutip.DrudeLorentzEnvironment(T=1, lam=0.1, gamma=1), qutip.sigmax()))
    np.testing.assert_array_equal(bath.at(temperature=2).own_operator.array, SX)
    assert sse.OhmicBath(np.float32([0.1, 0.2]), 5).at(temperature=1).alpha.is_float32
