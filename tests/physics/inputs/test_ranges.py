"""Geometric ranges, and the scales that are chosen from values."""

import numpy as np
import pytest

import sse_dask as sse
from sse_dask.front.runfile import parse_settings, read_run
from sse_dask.plotting.scales import Scale


def geometric(start, stop, num, spacing="geometric"):
    return {"start": start, "stop": stop, "num": num, "spacing": spacing}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (geometric(0.001, 100, 6), (0.001, 0.01, 0.1, 1, 10, 100)),
        (geometric(0.3, 4.8, 5, "Log"), (0.3, 0.6, 1.2, 2.4, 4.8)),
        (geometric(-70, -0.07, 4), (-70, -7, -0.7, -0.07)),
        (geometric(2, 8, 1), (2,)),
        (geometric(0, 0.3, 4, "linear"), (0, 0.1, 0.2, 0.3)),
    ],
)
def test_a_range_has_the_values_that_one_would_type(given, expected):
    assert sse.Drive(v=given).v == expected


def test_finer_and_longer_ranges_hold_the_same_points():
    coarse = sse.Drive(v=geometric(0.3, 70, 8)).v
    np.testing.assert_allclose(coarse, np.geomspace(0.3, 70, 8), rtol=1e-14)
    assert sse.Drive(v=geometric(0.3, 70, 22)).v[::3] == coarse
    assert sse.Drive(v=geometric(0.01, 100, 17)).v[4:13] == sse.Drive(v=geometric(0.1, 10, 9)).v


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (geometric(0, 1, 3), "cannot start or stop at 0"),
        (geometric(1, 0, 3), "cannot start or stop at 0"),
        (geometric(-1, 1, 3), "same sign"),
        (geometric(2, 2, 3), "must not repeat"),
        (geometric(1, 2, 3, "cubic"), 'spacing must be one of "linear", "geometric", "log"'),
        (geometric("1", 2, 3), "whose start must be a number"),
        ({"start": 1, "stop": 2, "num": 3, "scale": "log"}, "may have spacing"),
    ],
)
def test_a_bad_range_is_refused_with_its_cause(given, cause):
    with pytest.raises(sse.InputError, match=f"drive.v is .*{cause}"):
        sse.Drive(v=given)


def test_settings_and_times_take_geometric_ranges(run_file):
    text = '{ start = 0.01, stop = 1, num = 3, spacing = "geometric" }'
    run = read_run(run_file, parse_settings([f"bath.alpha={text}", f"time.times={text}"]))
    assert run.axes["alpha"] == run.outputs.values == (0.01, 0.1, 1)


@pytest.mark.parametrize(
    ("values", "name"),
    [
        (np.geomspace(0.5, 3, 7), "log"),
        (np.geomspace(0.1, 30, 12).round(2), "log"),
        ([2, 5, 10], "log"),
        ([10, 0.1, 0.2, 0.5, 1, 2, 5], "log"),
        ([1, 1.5, 2, 3, 5, 7, 10], "log"),
        ([-8, -4, -2, -1], "symlog"),
        ([0, 0.001, 0.01, 0.1], "symlog"),
        (np.linspace(0.01, 10, 30), "linear"),
        ([1, 2, 3, 4, 5, 10], "linear"),
        ([0, 1, 2, 4], "linear"),
        ([-10, -1, 1, 10, 100], "linear"),
        ([1, 100], "linear"),
        ([1, 100, np.nextafter(100, 200)], "linear"),
        (["1", "10", "100"], "linear"),
    ],
)
def test_the_scale_follows_the_values(values, name):
    assert Scale.of(values).name == name
