"""Combining stores of the same physics that were sampled with different seeds."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import xarray as xr

from sse_dask.errors import InputError
from sse_dask.methods.interface import Method
from sse_dask.physics.problem import Problem
from sse_dask.physics.values import Axis, Scan, scanned_values
from sse_dask.physics.waveforms import Curve
from sse_dask.results.dataset import Results, check_result, shown_estimate
from sse_dask.results.record import Record
from sse_dask.results.store import Manifest, Store
from sse_dask.spec.run import Index, Run
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.verdict import Verdict


def _union(runs: list[Run]) -> Run:
    """The first run on the grid of them all, with the tightest of their tolerances."""
    first, axes = runs[0], {}
    for name in dict.fromkeys(chain.from_iterable(run.axes for run in runs)):
        given = [_numbers(run)[name] for run in runs if name in _numbers(run)]
        values = list(dict.fromkeys(chain.from_iterable(map(scanned_values, given))))
        is_one_grid = all(set(values) == set(run.axes.get(name, ())) for run in runs)
        axes[name] = Axis(values if is_one_grid else sorted(values))
        axes[name].is_float32 = all(isinstance(value, Axis) and value.is_float32 for value in given)
    tightest = min(runs, key=lambda run: run.sampling.tolerance or float("inf")).sampling
    counts = [run.sampling.realizations or 0 for run in runs]
    sampling = tightest.at(seed=first.sampling.seed, realizations=sum(counts) if all(counts) else None, wall_time=None)
    longest = max(runs, key=lambda run: run.longest).drive  # its callables reach furthest
    drive = first.drive.at(
        **axes, **{key: value for key, value in longest.entries().items() if isinstance(value, Curve)}
    )
    model = max(runs, key=lambda run: run.longest).model if first.model.is_pulsed else first.model
    return Run(model.at(**axes), first.bath.at(**axes), drive, first.question, sampling)


def _numbers(run: Run) -> dict[str, Scan]:
    entries = run.model.entries() | run.bath.entries() | run.drive.entries()
    return {name: value for name, value in entries.items() if isinstance(value, float | Axis)}


@dataclass(frozen=True)
class _Input:
    store: Store
    run: Run  # as stored
    adopted: Run  # with the earlier inputs' values where they differ only by rounding

    def read(self, values: dict[str, float], label: str) -> Record | None:
        """Its record of the point with these values in the merged grid."""
        own = {}
        for name, value in values.items():
            known = scanned_values(_numbers(self.adopted)[name])
            if value not in known:
                return None
            own[name] = scanned_values(_numbers(self.run)[name])[known.index(value)]
        return self.store.read(self.run.problem_at(own).key, label)


def _combined(run: Run, index: Index, problem: Problem, inputs: list[_Input]) -> Record | None:
    found: dict[str, list[tuple[Record, Estimate]]] = {}  # by method
    owners: dict[tuple[str, int], Store] = {}  # by method and seed
    for source in inputs:
        record = source.read(run.values(index), run.label(index))
        shown = None if record is None else shown_estimate(run, problem, record)
        if record is None or shown is None:
            continue
        method, estimate = shown
        for seed in record.seeds:
            if (method.name, seed) in owners and method.is_random:
                raise InputError(
                    f"{owners[method.name, seed].path} and {source.store.path} share the random streams of seed {seed} "
                    f"at {run.label(index)}, so merging would count them twice. Run one of them with another seed."
                )
            owners[method.name, seed] = source.store
        found.setdefault(method.name, []).append((record, estimate))
    if not found:
        return None
    # The realizations of two methods are not alike, so each is pooled apart and the better one stands.
    pools = [_pooled(run, run.method_named(name, problem), parts) for name, parts in found.items()]
    record, _ = min(pools, key=lambda pool: (-pool[0].verdict.trusted, pool[1]))
    return record


def _pooled(run: Run, method: Method, parts: list[tuple[Record, Estimate]]) -> tuple[Record, float]:
    """The record of them all, and its widest error bar."""
    records = [record for record, _ in parts]
    estimate = method.pooled([estimate for _, estimate in parts])
    assessment = method.assess(estimate)
    verdict = assessment.verdict()
    statuses = [record.verdict.status for record in records]
    unresolved = [record.verdict for record in records if record.verdict.status == "unreliable"]
    if unresolved and verdict.status != "unreliable":  # more samples of a doubtful result do not vouch for it
        verdict = min(unresolved, key=lambda doubt: doubt.trusted)
    elif verdict.status == "complete" and set(statuses) != {"complete"}:
        verdict = Verdict("budget", "Not every merged store had reached its count here.", verdict.trusted)
    seeds = tuple(dict.fromkeys(seed for record in records for seed in record.seeds))
    return Record(method.problem.key, run.goal_key, seeds, verdict, kept=estimate), assessment.total_error


def merge(stores: Sequence[str | os.PathLike], store: str | os.PathLike, *, overwrite: bool = False) -> xr.Dataset:
    """Pool ``stores`` into the new ``store``, and return its dataset.

    They must hold the same physics, and no point twice with one seed. ``overwrite`` replaces a store that exists.
    """
    if isinstance(stores, str | os.PathLike) or len(stores) < 2:
        raise InputError("merge needs at least two stores.")
    sources, output = [Store(path) for path in stores], Store(store)
    manifests = [source.manifest() for source in sources]
    if output.path.exists() and any(source.path.samefile(output.path) for source in sources):
        raise InputError(f"{output.path} is one of the stores being merged. Choose a new one for the result.")
    run, inputs = manifests[0].run, []
    for store_to_add, manifest in zip(sources, manifests):
        inputs.append(_Input(store_to_add, manifest.run, manifest.run.adopting(run)))
        run = _union([source.adopted for source in inputs])
    for source in inputs:
        differences = run.differences(source.adopted)
        if not differences and list(source.run.channels.index) != list(run.channels.index):
            differences = ["its model.observables come in another order"]
        if differences:
            reason = "; ".join(differences).replace(" here", f" in {sources[0].path}")
            raise InputError(f"{source.store.path} holds different physics: {reason}.")
    check_result(run)
    seeds = tuple(dict.fromkeys(chain.from_iterable(m.merged_seeds or [m.run.streams.seed] for m in manifests)))
    results, records = Results(run, seeds), []
    for index in run.indices():
        problem = run.problem(index)
        record = _combined(run, index, problem, inputs)
        if record is not None:
            records.append(record)
            results.put(index, problem, record)
    with output.locked():
        if not overwrite and output.exists():
            raise InputError(f"{output.path} already exists. Choose another store, or pass --overwrite.")
        output.begin(Manifest(run, seeds), fresh=True)
        for record in records:
            output.commit(record)
        ds = results.dataset()
        output.publish(ds, final=True)
    return ds
