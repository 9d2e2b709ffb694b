"""Combining stores of the same physics that were sampled with different seeds."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain

import xarray as xr

from sse_dask.errors import InputError
from sse_dask.methods.solver import Solver
from sse_dask.physics.inputs.values import Axis, scanned_values
from sse_dask.results.dataset import Results, check_result, shown_estimate
from sse_dask.results.record import Record
from sse_dask.results.store import Manifest, Store
from sse_dask.results.verification import DONE, FirstAnswer, second_key
from sse_dask.spec.grid import Grid, Labels
from sse_dask.spec.run import Run
from sse_dask.spec.scan import Scan, ScanPoint
from sse_dask.statistics.estimate import Estimate
from sse_dask.statistics.verdict import Verdict

log = logging.getLogger("sse_dask")
UNCHECKED = "An earlier version made part of this result, without today's checks. Run its store again, and then merge."


def _union_of_runs(runs: list[Run], seed: int | None) -> Run:
    """Return the first run on the grid of them all, with the tightest of their tolerances."""
    first, axes = runs[0], {}
    for name in dict.fromkeys(chain.from_iterable(run.axes for run in runs)):
        given = [run.numbers()[name] for run in runs if name in run.numbers()]
        values = list(dict.fromkeys(chain.from_iterable(map(scanned_values, given))))
        is_one_grid = all(set(values) == set(run.axes.get(name, ())) for run in runs)
        axes[name] = Axis(values if is_one_grid else sorted(values))
        axes[name].is_float32 = all(isinstance(value, Axis) and value.is_float32 for value in given)
    tightest = min(runs, key=lambda run: run.sampling.tolerance or float("inf")).sampling
    counts = [run.sampling.realizations or 0 for run in runs]
    sampling = tightest._at(seed=seed, realizations=sum(counts) if all(counts) else None, wall_time=None)
    sampling = sampling._at(verify=any(run.sampling.verify for run in runs))
    longest = max(runs, key=lambda run: run.longest)  # its callables reach furthest
    drive = first.drive._at(**axes, **longest.curves())
    model = longest.model if first.model.is_pulsed else first.model
    bath = first.bath._at(**axes, **longest.bath._pulsed_entries())
    return Run(model._at(**axes), bath, drive, first.question, sampling)


@dataclass(frozen=True)
class _Input:
    store: Store
    stored: Scan
    adopted: Scan  # with the earlier inputs' values where they differ only by rounding

    def read(self, labels: Labels, values: dict[str, float], label: str, *, second: bool = False) -> Record | None:
        """Return this store's record of one point or of its ``second`` answer, or None if it has none.

        ``labels`` places the point on the scan's grid, and ``values`` holds the numbers that its run scans.
        """
        outer, own = self.adopted.grid.index_of.get(labels), {}
        if outer is None:
            return None
        for name, value in values.items():
            known = scanned_values(self.adopted.runs[outer].numbers()[name])
            if value not in known:
                return None
            own[name] = scanned_values(self.stored.runs[outer].numbers()[name])[known.index(value)]
        read = self.store.read_second if second else self.store.read
        return read(self.stored.key(outer, self.stored.runs[outer].problem_at(own)), label)


def _union(scans: list[Scan]) -> Scan:
    grid = Grid.union([scan.grid for scan in scans])

    def run_at(outer: tuple[int, ...]) -> Run:
        places = ((scan, scan.grid.index_of.get(grid.labels(outer))) for scan in scans)
        runs = [scan.runs[index] for scan, index in places if index is not None]
        return _union_of_runs(runs, scans[0].sampling.seed)

    return Scan.checked(grid, run_at)


def _combined(scan: Scan, point: ScanPoint, inputs: list[_Input]) -> Record | None:
    found: dict[str, list[tuple[Record, Estimate]]] = {}  # by method
    owners: dict[tuple[str, int], Store] = {}  # by method and seed
    outer, inner = scan.split(point.index)
    for source in inputs:
        record = source.read(scan.grid.labels(outer), point.run.values(inner), point.label)
        shown = None if record is None else shown_estimate(point, record)
        if record is None or shown is None:
            continue
        solver, estimate = shown
        for seed in record.seeds:
            if (solver.name, seed) in owners and solver.is_random:
                raise InputError(
                    f"{owners[solver.name, seed].path} and {source.store.path} share the random streams of seed {seed} "
                    f"at {point.label}, so merging would count them twice. Run one of them with another seed."
                )
            owners[solver.name, seed] = source.store
        found.setdefault(solver.name, []).append((record, estimate))
    if not found:
        return None
    # The realizations of two methods are not alike, so each is pooled apart and the better one stands.
    pools = [_pooled(point, point.run.solver_named(name, point.problem), parts) for name, parts in found.items()]
    record, _ = min(pools, key=lambda pool: (-pool[0].verdict.trusted, pool[1]))
    return record


def _pooled(point: ScanPoint, solver: Solver, parts: list[tuple[Record, Estimate]]) -> tuple[Record, float]:
    """Return the record that pools these parts, and its widest error bar."""
    records = [record for record, _ in parts]
    estimate = solver.pooled([estimate for _, estimate in parts])
    assessment = solver.assess(estimate)
    verdict = assessment.verdict()
    statuses = [record.verdict.status for record in records]
    unresolved = [record.verdict for record in records if record.verdict.status == "unreliable"]
    if unresolved and verdict.status != "unreliable":  # more samples of a doubtful result do not vouch for it
        verdict = min(unresolved, key=lambda doubt: doubt.trusted)
    elif verdict.status == "complete" and set(statuses) != {"complete"}:
        verdict = Verdict("budget", "Not every merged store had reached its count here.", verdict.trusted)
    if solver.is_outdated(estimate) and verdict.status != "unreliable":
        verdict = replace(verdict, advice=f"{verdict.advice} {UNCHECKED}".strip())
        log.warning(UNCHECKED)
    seeds = tuple(dict.fromkeys(seed for record in records for seed in record.seeds))
    return Record(point.key, point.run.goal_key, seeds, verdict, kept=estimate), assessment.total_error


def _second_answer(scan: Scan, point: ScanPoint, record: Record, inputs: list[_Input]) -> Record | None:
    """Return the record of whichever of the inputs' second answers says most about the pooled result."""
    outer, inner = scan.split(point.index)
    place = scan.grid.labels(outer), point.run.values(inner), point.label
    seconds = [second.kept for source in inputs if (second := source.read(*place, second=True))]
    shown = shown_estimate(point, record) if seconds or point.run.sampling.verify else None
    if shown is None:
        return None
    answer = FirstAnswer.of(point, record, *shown)
    return Record(second_key(point.key), answer.goal_key, record.seeds, DONE, kept=answer.most_telling(*seconds))


def merge(stores: Sequence[str | os.PathLike], store: str | os.PathLike, *, overwrite: bool = False) -> xr.Dataset:
    """Pool stores of the same physics that were sampled with different seeds.

    Parameters
    ----------
    stores : sequence of str or path
        At least two stores. Their grids, steps and ranks may differ, but no point may occur twice with one seed.
    store : str or path
        The new store, which can be merged again but not continued.
    overwrite : bool, optional
        Whether to replace a store that exists there.

    Returns
    -------
    xarray.Dataset
        The pooled result, judged against the tightest of the tolerances.

    Raises
    ------
    InputError
        If the stores hold different physics, or would count the same samples twice.

    Notes
    -----
    A store with n_i realizations of a point enters its mean with the weight w_i = n_i / Σ n, and the standard error is
    √(Σ w_i² stderr_i²).

    Examples
    --------
    >>> import tempfile, sse_dask as sse
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for seed in (1, 2):
    ...         options = {"realizations": 4096, "seed": seed, "store": f"{folder}/{seed}.zarr"}
    ...         _ = sse.simulate(sse.Spin(), sse.OhmicBath(0.1, 5), [1, 2], **options)
    ...     ds = sse.merge([f"{folder}/1.zarr", f"{folder}/2.zarr"], f"{folder}/both.zarr")
    >>> ds.realizations.item()
    8192
    """
    if isinstance(stores, str | os.PathLike) or len(stores) < 2:
        raise InputError("merge needs at least two stores.")
    sources, output = [Store(path) for path in stores], Store(store)
    manifests = [source.manifest() for source in sources]
    if output.path.exists() and any(source.path.samefile(output.path) for source in sources):
        raise InputError(f"{output.path} is one of the stores being merged. Choose a new one for the result.")
    if any(manifest.scan.first.question.entry_point == "optimize" for manifest in manifests):
        raise InputError("Each seed of optimize finds a pulse of its own, so their fidelities cannot be pooled.")
    inputs: list[_Input] = []
    for source, manifest in zip(sources, manifests):
        adopted = reduce(Scan.adopting, (earlier.adopted for earlier in reversed(inputs)), manifest.scan)
        inputs.append(_Input(source, manifest.scan, adopted))
    scan = _union([each.adopted for each in inputs])
    for each in inputs:
        differences = scan.differences(each.adopted)
        if not differences and list(each.stored.first.channels.index) != list(scan.first.channels.index):
            differences = ["its model.observables come in another order"]
        if differences:
            reason = "; ".join(differences).replace(" here", f" in {sources[0].path}")
            raise InputError(f"{each.store.path} holds different physics: {reason}.")
    check_result(scan)
    seeds = tuple(dict.fromkeys(chain.from_iterable(m.merged_seeds or [m.scan.first.streams.seed] for m in manifests)))
    results, records = Results(scan, seeds), []
    for point in map(scan.point, scan.indices()):
        record = _combined(scan, point, inputs)
        if record is not None:
            second = _second_answer(scan, point, record, inputs)
            records += [record] if second is None else [record, second]
            results.put(point, record, second)
    with output.locked():
        if not overwrite and output.exists():
            raise InputError(f"{output.path} already exists. Choose another store, or pass --overwrite.")
        output.begin(Manifest(scan, seeds), fresh=True)
        for record in records:
            output.commit(record)
        ds = results.dataset()
        output.publish(ds, final=True)
    return ds
