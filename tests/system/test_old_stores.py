"""Stores of format 1, written by commit f2658f0, and of format 2, written by 02beeca.

format-1-continued.npz has the ρ of the first of those commits at the higher count.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sse_dask as sse
from tests.helpers import contents
from tests.stores.cases import CASES, FORMAT_2_CASES, HIGHER, STORED, TIMES

STORES = Path(__file__).parents[1] / "stores"


def unpacked(name, folder):
    if name == "plain":
        return Path(shutil.copytree(STORES / "format-1.zarr", folder / "plain.zarr"))
    shutil.unpack_archive(STORES / f"format-1-{name}.zip", folder)
    return folder / f"{name}.zarr"


@pytest.mark.parametrize("name", ["plain", *CASES])
def test_it_opens_whole_and_its_checkpoints_read(name, tmp_path):
    store = unpacked(name, tmp_path)
    plain = xr.open_zarr(store).load()
    assert (plain.status == "complete").all()
    xr.testing.assert_identical(sse.load(store), plain)
    (store / "_checkpoints" / "stale").touch()
    xr.testing.assert_allclose(sse.load(store)[list(plain.data_vars)], plain)


@pytest.mark.parametrize("name", CASES)
def test_a_higher_count_continues_it_with_its_own_streams(name, tmp_path, batches_run):
    store, expected = unpacked(name, tmp_path), np.load(STORES / "format-1-continued.npz")[name]
    CASES[name](realizations=STORED, store=store)
    assert not batches_run
    CASES[name](realizations=HIGHER // 2, store=store)
    continued = CASES[name](realizations=HIGHER, store=store)
    np.testing.assert_allclose(continued.rho, expected, atol=1e-6)  # rounding, on another kind of processor
    assert abs(CASES[name](realizations=HIGHER).rho - expected).max() > 1e-4  # a new run has new streams


def test_a_real_change_of_its_callable_is_noticed(tmp_path):
    store = unpacked("callables", tmp_path)
    before = contents(store)
    bath = sse.CustomBath(lambda w: 0.3000003 * w * np.exp(-w / 4), temperature=0.2)
    drive = sse.Drive(epsilon=lambda t: np.exp(-((t - 1) ** 2)), delta_factor=lambda t: 1.0 if t < 1.5001 else 0.5)
    with pytest.raises(sse.InputError, match="bath.J.*drive.delta_factor") as refusal:
        sse.simulate(sse.Spin(delta=[0.5, 1.0]), bath, TIMES, drive, realizations=HIGHER, store=store)
    assert "drive.epsilon" not in str(refusal.value)
    assert contents(store) == before


def test_it_merges_with_a_new_store(tmp_path):
    old = unpacked("callables", tmp_path)
    bath = sse.CustomBath(lambda w: 0.3 * w * np.exp(-w / 4), temperature=0.2)
    drive = sse.Drive(epsilon=lambda t: np.exp(-((t - 1) ** 2)), delta_factor=lambda t: 1.0 if t < 1.5 else 0.5)
    new = sse.simulate(sse.Spin([0.5, 1.0]), bath, TIMES, drive, realizations=STORED, seed=9, store=tmp_path / "new")
    for i, order in enumerate([(old, tmp_path / "new"), (tmp_path / "new", old)]):
        merged = sse.merge(order, tmp_path / f"merged{i}")
        np.testing.assert_allclose(merged.rho, (new.rho + sse.load(old).rho) / 2, atol=1e-14)


@pytest.mark.parametrize("name", FORMAT_2_CASES)
def test_format_2_opens_whole_and_continues(name, tmp_path, batches_run):
    shutil.unpack_archive(STORES / "format-2.zip", tmp_path)
    (run, count), store = FORMAT_2_CASES[name], tmp_path / f"{name}.zarr"
    plain = xr.open_zarr(store).load()
    xr.testing.assert_identical(sse.load(store), plain)
    (store / "_checkpoints" / "stale").touch()
    xr.testing.assert_allclose(sse.load(store)[list(plain.data_vars)], plain)
    run(realizations=count, store=store)
    assert not batches_run

    continued, new = run(realizations=2 * count, store=store), run(realizations=2 * count)
    assert continued.realizations == 2 * count
    assert (abs(continued.population - new.population) <= sse.error_bar(new, "population") + 1e-9).all()
