"""Two studies at a time."""

import os
import signal
import threading
from types import SimpleNamespace

import pytest
import xarray as xr
from matplotlib.figure import Figure
from sse_dask.workflows import catalogue
from sse_dask.workflows.side_by_side import run_side_by_side

import sse_dask as sse
from tests.helpers import checkpoints, start, wait_for

PHYSICS = sse.Spin(), sse.OhmicBath(0.05, 10), [0, 1, 2]


def run_stand_ins(monkeypatch, folder, **computes):
    """Run these in place of the studies of the same names, and return what was reported."""
    monkeypatch.setattr(
        catalogue, "_module", lambda name: SimpleNamespace(compute=computes[name], draw=lambda ds: Figure())
    )
    reported = {}
    run_side_by_side(computes, folder, 2, lambda ds, seconds: reported.update({ds.attrs["study"]: ds}))
    return reported


def test_two_studies_run_at_once_and_share_a_store(tmp_path, monkeypatch):
    both_began = threading.Barrier(2, timeout=60)

    def compute(lab):
        both_began.wait()
        return lab.simulate(*PHYSICS, realizations=50_000)[["sz"]]

    reported = run_stand_ins(monkeypatch, tmp_path, quench=compute, distance=compute)
    alone = sse.simulate(*PHYSICS, realizations=50_000, seed=1)
    assert len(list((tmp_path / "runs").iterdir())) == 1
    for name in ("quench", "distance"):
        assert reported[name].sz.equals(alone.sz)
        assert xr.open_zarr(tmp_path / f"{name}.zarr").sz.equals(alone.sz)


def test_an_error_in_one_study_saves_and_stops_the_other(tmp_path, monkeypatch):
    def stores():
        return [store for store in tmp_path.glob("runs/*.zarr") if checkpoints(store)]

    def endless(lab):
        return lab.simulate(*PHYSICS, realizations=10**11)

    def failing(lab):
        wait_for(stores)
        raise sse.StoreError("No space left")

    with pytest.raises(sse.StoreError, match="No space left"):
        run_stand_ins(monkeypatch, tmp_path, quench=endless, distance=failing)
    saved = xr.open_zarr(stores()[0])
    assert saved.status.values == "pending"
    assert saved.realizations > 0


@pytest.mark.slow
def test_ctrl_c_stops_all_quick_studies(tmp_path):
    process = start("reproduce", "all", "--quality", "quick", "--workers", "2", "-o", tmp_path)
    try:
        wait_for(lambda: len(list(tmp_path.glob("runs/*.zarr"))) >= 2)
        os.killpg(process.pid, signal.SIGINT)
        output, errors = process.communicate(timeout=100)
    finally:
        process.kill()
    assert process.returncode == 130
    assert "two at a time" in output
    assert "Traceback" not in errors
    assert not (tmp_path / "phase-diagram.png").exists()
