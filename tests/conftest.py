import pytest
from hypothesis import settings

from sse_dask.execution import cache, graph
from sse_dask.memory.polaron.memory import MemorySpec

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SMALL_RUN = """\
[model]
kind = "dimer"
K = 0.25
initial = ["+z", "-x"]

[bath]
alpha = [0.02, 0.06]
omega_c = 10.0

[drive]
epsilon0 = -0.5

[time]
end = 2.0
points = 5

[sampling]
realizations = 2048
seed = 7
"""


@pytest.fixture(autouse=True)
def no_memories_of_earlier_tests():
    cache.clear()


@pytest.fixture
def run_file(tmp_path):
    path = tmp_path / "run.toml"
    path.write_text(SMALL_RUN)
    return path


@pytest.fixture
def batches_run(monkeypatch):
    real, counts = graph.SampleJob.run, []
    monkeypatch.setattr(
        graph.SampleJob, "run", lambda job, first, n, *built: counts.append(n) or real(job, first, n, *built)
    )
    return counts


@pytest.fixture
def built(monkeypatch):
    """The memories that are built in this process."""
    real, specs = MemorySpec.build, []
    monkeypatch.setattr(MemorySpec, "build", lambda spec, links: specs.append(spec) or real(spec, links))
    return specs
