"""A memory's file. memory-1.npz is of format 1, and holds the memory that ``memory`` in stores/cases.py builds."""

import json
import pickle
import zipfile

import numpy as np
import pytest

import sse_dask as sse
from tests.exact import SX, SZ
from tests.helpers import ROOT
from tests.hierarchy import Hierarchy

RELEASED = ROOT / "tests" / "stores" / "memory-1.npz"
H, TIMES = SX / 2 + 0.2 * SZ, np.linspace(0, 4, 9)


def test_a_file_of_format_1_gives_the_result_of_heom():
    memory = sse.BathMemory.load(RELEASED)
    assert (memory.horizon, memory.rank, memory.frame, memory.seed, memory.levels) == (4, 20, "polaron", 9, 2)
    expected = Hierarchy(H, [(0.3, 2, 1, SZ / 2)], terms=4).rho([1, 0], TIMES)
    np.testing.assert_allclose(memory.propagate(H, [1, 0], TIMES), expected, atol=1e-4)


@pytest.mark.parametrize(
    "bath",
    [
        lambda w: 0.3 * w * np.exp(-w / 4),
        sse.TabulatedBath([(0, 0), (2, 0.2), (6, 0)], 0.3),
        sse.OhmicBath(0.1, 5) + sse.UnderdampedBath(0.5, 0.5, 2),
    ],
    ids=["function", "table", "sum"],
)
def test_a_file_or_a_pickle_changes_no_bit(bath, tmp_path):
    memory = sse.BathMemory.build(bath, SZ / 2, 4, rank=20, seed=1)
    memory.save(tmp_path / "any.name")
    assert [path.name for path in tmp_path.iterdir()] == ["any.name"]
    expected = memory.propagate(H, [1, 0], TIMES)
    for copy in (sse.BathMemory.load(tmp_path / "any.name"), pickle.loads(pickle.dumps(memory))):
        np.testing.assert_array_equal(copy.propagate(H, [1, 0], TIMES), expected)
    with np.load(tmp_path / "any.name", allow_pickle=False) as arrays:
        assert all(array.dtype != object for array in arrays.values())


def flipped(content):
    at = len(content) // 2
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize("damage", [lambda content: content[:-200], lambda _: b"", flipped, lambda _: pickle.dumps(1)])
def test_a_damaged_file_is_named(damage, tmp_path):
    (tmp_path / "memory").write_bytes(damage(RELEASED.read_bytes()))
    with pytest.raises(sse.StoreError, match="memory is damaged"):
        sse.BathMemory.load(tmp_path / "memory")


def rewritten(path, change):
    with np.load(RELEASED) as file:
        arrays = dict(file)
    header = json.loads(arrays["sse_dask_memory"].tobytes())
    change(header, arrays)
    np.savez(path, **arrays | {"sse_dask_memory": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    assert zipfile.is_zipfile(path)
    return path


@pytest.mark.parametrize(
    "change",
    [
        lambda header, arrays: header.pop("parts"),
        lambda header, arrays: arrays.update({"0": np.array([print], object)}),
        lambda header, arrays: arrays.update({"1": arrays["1"][:3]}),
    ],
    ids=["missing", "pickled", "short"],
)
def test_a_whole_archive_with_the_wrong_content_is_refused(change, tmp_path):
    with pytest.raises(sse.StoreError, match="damaged"):
        sse.BathMemory.load(rewritten(tmp_path / "memory.npz", change))


def test_a_later_format_and_a_missing_file_are_named(tmp_path):
    with pytest.raises(sse.InputError, match="memory format 2.*Upgrade"):
        sse.BathMemory.load(rewritten(tmp_path / "memory.npz", lambda header, _: header.update(format=2)))
    with pytest.raises(sse.InputError, match="absent cannot be read"):
        sse.BathMemory.load(tmp_path / "absent")
