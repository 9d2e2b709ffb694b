"""Combining stores of the same physics that were sampled with different seeds."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import xarray as xr

from sse_dask.errors import InputError
from sse_dask.physics.problem import Problem
from sse_dask.physics.values import Axis
from sse_dask.results.dataset import Results, check_result
from sse_dask.results.record import Record
from sse_dask.results.store import Manifest, Store
from sse_dask.spec.run import Index, Run
from sse_dask.statistics.estimate import pooled
from sse_dask.statistics.verdict import Assessment, Verdict


def _union(runs: list[Run]) -> Run:
    """The first run on the grid of them all, with the tightest of their tolerances."""
    first, physics = runs[0], [{key.split(".")[-1]: value for key, value in run.physics().items()} for run in runs]
    axes = {}
    for name in chain.from_iterable(run.axes for run in runs):
        given = [entries[name] for entries in physics if name in entries]
        axes[name] = Axis(dict.fromkeys(chain.from_iterable(v if isinstance(v, Axis) else [v] for v in given)))
        if any(set(axes[name]) != set(run.axes.get(name, ())) for run in runs):
            axes[name] = Axis(sorted(axes[name]))
    tightest = min(runs, key=lambda run: run.sampling.tolerance or float("inf")).sampling
    counts = [run.sampling.realizations for run in runs]
    sampling = tightest.at(seed=first.sampling.seed, realizations=sum(counts) if all(counts) else None, wall_time=None)
    model, bath, drive = first.model.at(**axes), first.bath.at(**axes), first.drive.at(**axes)
    return replace(first, model=model, bath=bath, drive=drive, sampling=sampling)


def _combined(run: Run, index: Index, problem: Problem, stores: list[Store]) -> Record | None:
    records, estimates = [], []
    owners: dict[int, Store] = {}
    for store in stores:
        record = store.read(problem.key, run.label(index))
        if record is None or (estimate := record.estimate(problem)) is None:
            continue
        for seed in record.seeds:
            if seed in owners and not problem.is_closed:
                raise InputError(
                    f"{owners[seed].path} and {store.path} share the random streams of seed {seed} at "
                    f"{run.label(index)}, so merging would count them twice. Run one of them with another seed."
                )
            owners[seed] = store
        records.append(record)
        estimates.append(estimate)
    if not records:
        return None
    estimate = pooled(estimates)
    verdict = Assessment(estimate, run.goal(problem), problem.times).verdict()
    statuses = [record.verdict.status for record in records]
    unresolved = [record.verdict for record in records if record.verdict.status == "unreliable"]
    if unresolved and verdict.status != "unreliable":  # more samples of a doubtful result do not vouch for it
        verdict = min(unresolved, key=lambda doubt: doubt.trusted)
    elif verdict.status == "complete" and set(statuses) != {"complete"}:
        verdict = Verdict("budget", "Not every merged store had reached its count here.", verdict.trusted)
    return Record(problem.key, run.goal_key, tuple(owners), verdict, kept=estimate)


def merge(stores: Sequence[str | os.PathLike], store: str | os.PathLike, *, overwrite: bool = False) -> xr.Dataset:
    """Pool ``stores`` into the new ``store``. They must hold the same physics, and no point twice with one seed."""
    if isinstance(stores, str | os.PathLike) or len(stores) < 2:
        raise InputError("merge needs at least two stores.")
    inputs, output = [Store(path) for path in stores], Store(store)
    manifests = [source.manifest() for source in inputs]
    if any(source.path.resolve() == output.path.resolve() for source in inputs):
        raise InputError(f"{output.path} is one of the stores being merged. Choose a new one for the result.")
    run = _union([manifest.run for manifest in manifests])
    for source, manifest in zip(inputs, manifests):
        if differences := run.differences(manifest.run):
            reason = "; ".join(differences).replace(" here", f" in {inputs[0].path}")
            raise InputError(f"{source.path} holds different physics: {reason}.")
    check_result(run)
    seeds = tuple(dict.fromkeys(chain.from_iterable(m.merged_seeds or [m.run.sampling.seed] for m in manifests)))
    results, records = Results(run, seeds), []
    for index in run.indices():
        problem = run.problem(index)
        if (record := _combined(run, index, problem, inputs)) is not None:
            records.append(record)
            results.put(index, problem, record)
    with output.locked():
        if not overwrite and output.exists():
            raise InputError(f"{output.path} already exists. Choose another store, or pass --overwrite.")
        output.begin(Manifest(run, seeds), fresh=True)
        for record in records:
            output.commit(record)
        output.publish(ds := results.dataset(), final=True)
    return ds
