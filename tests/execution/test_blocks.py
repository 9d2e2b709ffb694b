from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from sse_dask.execution.blocks import BlockSplitter
from sse_dask.execution.rounds import spacing


def blocks_of(done, round_end, horizon, batches_in_a_task, fan_in):
    splitter = BlockSplitter(SimpleNamespace(), done, batch_seconds=1.0)
    while splitter.issued < horizon:
        yield splitter.next_block(round_end, horizon, batches_in_a_task, fan_in)


@given(st.integers(0, 50), st.integers(1, 300), st.integers(1, 900), st.floats(0.1, 99), st.sampled_from([1, 4, 32]))
def test_blocks_cover_each_batch_once_and_straddle_no_review(done, to_review, to_horizon, affordable, fan_in):
    round_end, horizon = done + to_review, done + to_horizon
    blocks = list(blocks_of(done, round_end, horizon, affordable, fan_in))
    assert [batch for block in blocks for share in block.shares for batch in share] == list(range(done, horizon))
    reviews = {round_end} | {count for count in range(round_end, horizon) if count % spacing(count) == 0}
    for block in blocks:
        assert not reviews & set(range(block.first + 1, block.shares[-1].stop))
        assert block.tasks <= fan_in
        assert all(1 <= len(share) <= max(affordable, 1) for share in block.shares)


def test_a_short_round_is_one_task_and_a_long_one_has_wide_merges():
    assert [block.shares for block in blocks_of(4, 30, 30, 40, 16)] == [(range(4, 30),)]
    assert [block.tasks for block in blocks_of(32, 1024, 1024, 20, 16)] == [14, 16, 16, 16]
