"""Methods as objects that hold their options."""

import pytest

import sse_dask as sse
from tests.exact import SZ
from tests.helpers import assert_same_bits
from tests.toy import RandomPhase

SPIN, BATH, TIMES = sse.Spin(), sse.OhmicBath(0.1, 5), [1, 2]


@pytest.mark.parametrize(
    ("method", "keywords"),
    [
        (sse.SSE(), {"method": "sse"}),
        (sse.SSE(step=0.05), {"method": "exact", "step": 0.05}),
        (sse.Histories(rank=25, frame="polaron"), {"method": "histories", "rank": 25, "frame": "polaron"}),
    ],
)
def test_an_object_is_the_same_run_as_its_keywords(method, keywords, tmp_path, batches_run):
    options = {"tolerance": 0.01, "seed": 1, "store": tmp_path / "store"}
    expected = sse.simulate(SPIN, BATH, TIMES, tolerance=0.01, seed=1, **keywords)
    assert_same_bits(sse.simulate(SPIN, BATH, TIMES, method=method, **options), expected)
    assert expected.method == method.name
    batches_run.clear()
    assert_same_bits(sse.simulate(SPIN, BATH, TIMES, **keywords, **options), expected)
    assert not batches_run


def test_a_method_from_outside_has_options_of_its_own(tmp_path):
    ds = sse.simulate(sse.Spin(0), BATH, TIMES, realizations=1, method=RandomPhase(draws=5), store=tmp_path / "store")
    assert ds.realizations == 4 * 5
    (tmp_path / "store" / "_checkpoints" / "stale").touch()
    assert sse.load(tmp_path / "store").realizations == 4 * 5


@pytest.mark.parametrize("method", [sse.SSE(), sse.Histories()])
def test_a_method_answers_just_what_it_says_that_it_supports(method):
    calls = {
        sse.simulate: (TIMES,),
        sse.equilibrate: (),
        sse.steady_state: (),
        sse.correlation: (SZ, SZ, TIMES),
        sse.spectrum: (SZ, SZ, [2]),
    }
    for entry_point, arguments in calls.items():
        try:
            entry_point(SPIN, BATH.at(temperature=1), *arguments, tolerance=0.05, method=method, seed=1)
        except sse.InputError as error:
            assert not method.supports(entry_point)
            assert f"can answer {entry_point.__name__}" in str(error)
        else:
            assert method.supports(entry_point)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"method": sse.Histories(rank=25), "rank": 30}, "only once"),
        ({"method": sse.Histories(rank=1)}, "rank is 1"),
        ({"method": sse.Histories(frame="rotating")}, "frame.*polaron"),
        ({"method": sse.Histories}, "the class Histories itself"),
        ({"method": sse.SSE(), "rank": 30}, 'rank is only for sampling.method = "histories"'),
        ({"method": sse.SSE(ensemble=128)}, "array"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(keywords, cause):
    with pytest.raises(sse.InputError, match=cause):
        sse.simulate(SPIN, BATH, TIMES, tolerance=0.01, **keywords)


def test_a_steady_state_takes_no_step():
    with pytest.raises(sse.InputError, match="no use for its step"):
        sse.steady_state(SPIN, BATH, tolerance=0.01, method=sse.Histories(step=0.1))
