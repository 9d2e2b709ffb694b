"""Lists, labelled arrays and single numbers, as arguments of the formulas, the workflows and the scans."""

import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sse_dask.workflows.studies import quench, synchronization

import sse_dask as sse
from sse_dask.front.runfile import read_run
from tests.exact import SZ, on_spin

NO_BATH = sse.OhmicBath(0, 1)


def along(dim, values):
    return xr.DataArray(values, {dim: values}, dim)


def arguments_of(name):
    parameters = inspect.signature(getattr(sse.theory, name)).parameters
    return [5.0 if key == "omega_c" else 0.3 for key in parameters if key != "spins"]


@pytest.mark.parametrize("name", [name for name in sse.theory.__all__ if len(arguments_of(name)) > 1])
@pytest.mark.parametrize("count", [2, 3], ids=["equal-lengths", "other-lengths"])
def test_formulas_broadcast_by_the_names_of_dimensions(name, count):
    formula, (first, second, *rest) = getattr(sse.theory, name), arguments_of(name)
    a, b = along("a", first * np.array([1, 1.5])), along("b", second * np.linspace(1, 2, count))
    found = formula(a, b, *rest)
    expected = np.array([[np.ravel(formula(x, y, *rest)) for y in b.values.tolist()] for x in a.values.tolist()])
    for i, part in enumerate(found if isinstance(found, tuple) else [found]):
        assert part.dtype == float
        np.testing.assert_allclose(part.transpose("a", "b"), expected[..., i], rtol=1e-12)


@pytest.mark.parametrize("name", sse.theory.__all__)
def test_formulas_take_lists(name):
    formula, (first, *rest) = getattr(sse.theory, name), arguments_of(name)
    expected = np.transpose([formula(first, *rest), formula(2 * first, *rest)])
    np.testing.assert_allclose(formula([first, 2 * first], *rest), expected, rtol=1e-12)


def test_the_effective_velocity_without_coupling_is_the_velocity():
    found = sse.theory.effective_velocity(along("v", [1.0, 2.0]), along("K", [0.0, 0.5]))
    np.testing.assert_allclose(found.sel(K=0), [1, 2])
    assert (found.sel(K=0.5) > found.v).all()


@pytest.mark.parametrize("v", [2.0, -2.0])
def test_one_number_is_a_symmetric_window(v):
    ds = sse.workflows.landau_zener(sse.Spin(), NO_BATH, v, 40, tolerance=1e-3)
    assert (ds.sweep_start.item(), ds.window_end.item()) == (-20 * v, 20 * v)
    assert ds.sz.item() == pytest.approx(2 * np.exp(-np.pi / 4) - 1, abs=5e-3)


@pytest.mark.parametrize("window", [0, -40, (1, 2, 3), [40], "40", None])
def test_any_other_window_is_refused(window):
    with pytest.raises(sse.InputError, match="window is .*first and the last bias"):
        sse.workflows.landau_zener(sse.Spin(), NO_BATH, 2, window, tolerance=1e-3)


def test_a_study_names_the_parameter_that_needs_a_pair():
    with pytest.raises(sse.InputError, match="baths is 0.2.*pairs"):
        quench.compute(sse.workflows.Lab(), baths=0.2)
    with pytest.raises(sse.InputError, match="example is 0.2.*pair"):
        synchronization.compute(sse.workflows.Lab(), example=0.2)


def shape_of(model, bath, drive=None):
    return dict(sse.simulate(model, bath, [0, 1], drive, tolerance=0.1).status.sizes)


def test_arrays_along_one_dimension_give_every_combination_and_a_warning(caplog):
    delta, K = xr.DataArray([1.0, 2.0], dims="sample"), xr.DataArray([0.1, 0.2], dims="sample")
    assert shape_of(sse.Dimer(delta, K=K.rename(sample="other")), NO_BATH) == {"delta": 2, "K": 2}
    assert shape_of(sse.Dimer([1, 2], K=[1, 2]), NO_BATH) == {"delta": 2, "K": 2}
    assert not caplog.text
    assert shape_of(sse.Dimer(delta, K=K), NO_BATH) == {"delta": 2, "K": 2}
    assert "delta and K lie along the dimension 'sample'" in caplog.text
    assert "all 4 combinations are run. To pair them in 2 points, use sse_dask.scan" in caplog.text
    frame = pd.DataFrame({"delta": delta, "bias": K})
    assert shape_of(sse.Spin(frame.delta), NO_BATH, sse.Drive(frame.bias)) == {"delta": 2, "epsilon0": 2}
    assert "delta and epsilon0 lie along pandas indices" in caplog.text


def test_one_scanned_bath_on_several_sites_gives_a_warning(caplog):
    bath, sites = sse.OhmicBath(0, 1, [1, 2]), [on_spin(SZ, site, 2) for site in (0, 1)]
    shape = {"temperature_1": 2, "temperature_2": 2}
    assert shape_of(sse.Dimer(), [(bath, sites[0]), (bath.at(temperature=[3, 4]), sites[1])]) == shape
    assert not caplog.text
    assert shape_of(sse.Dimer(), [(bath, site) for site in sites]) == shape
    assert "temperature_1 and temperature_2 are the same scan of temperature" in caplog.text
    caplog.clear()
    parts = [bath.table() | {"operator": site} for site in sites]
    read_run({"model": {"kind": "dimer"}, "bath": parts, "time": {"end": 1}, "sampling": {"tolerance": 0.1}})
    assert "the same scan of temperature" in caplog.text
