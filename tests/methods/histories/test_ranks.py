"""A point spends no more than its tolerance needs, and its low ranks are as honest as the high ones."""

import numpy as np
import pytest

import sse_dask as sse
from sse_dask.methods.histories.ranks import CoarseLadder, FineLadder
from tests.exact import fine_table


def simulate(name, bath, tolerance, seed=1):
    times, populations, uncertainty = fine_table(name)
    ds = sse.simulate(sse.Spin(), bath, times, tolerance=tolerance, method="histories", seed=seed)
    assert ds.status == "converged"
    assert (abs(ds.population - populations) <= sse.error_bar(ds, "population") + uncertainty).all()
    return ds


@pytest.mark.parametrize("seed", range(5))
def test_a_loose_tolerance_takes_few_small_memories(seed):
    ds = simulate("spin_strong", sse.OhmicBath(0.5, 10), 0.005, seed)
    assert ds.memory_rank <= 12
    assert ds.realizations == 3


def test_a_rank_that_is_far_too_low_costs_one_memory(built):
    ds = simulate("spin_scaling", sse.OhmicBath(0.1, 100), 1e-4)
    ranks = [spec.rank for spec in built]
    assert ds.memory_rank >= 2 * ranks[0]
    assert ranks.count(ranks[0]) == 1


@pytest.mark.parametrize("ladder", [FineLadder(), CoarseLadder()])
@pytest.mark.parametrize("excess", [0, 1.1, 30, np.inf])
def test_every_climb_rises_and_ends(ladder, excess):
    rank, climbs = ladder.first(0.01), 0
    while higher := ladder.higher(rank, excess):
        assert higher == sorted(higher, reverse=True)
        assert higher[-1] > rank
        rank, climbs = higher[0], climbs + 1
    assert rank == (250 if excess < 10 else 168)
    assert climbs <= 3 or excess < 10
