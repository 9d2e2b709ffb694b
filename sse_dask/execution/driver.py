"""The driver of a whole scan, which keeps the backend fed from a few open points and commits what comes back."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from itertools import chain

import xarray as xr

from sse_dask.errors import InputError, StoreError
from sse_dask.execution import interrupts
from sse_dask.execution.backends import Backend
from sse_dask.execution.blas import one_blas_thread
from sse_dask.execution.graph import Block
from sse_dask.execution.point import OUT_OF_TIME, Point, is_finished, is_in_doubt
from sse_dask.execution.retries import FIRST_PAUSE, Retries
from sse_dask.execution.verifying import SecondPoint, awaiting_verification
from sse_dask.paths import PathName
from sse_dask.results.dataset import Results, check_result
from sse_dask.results.record import Record
from sse_dask.results.store import Manifest, Store
from sse_dask.spec.grid import Index
from sse_dask.spec.scan import Scan, ScanPoint, naming
from sse_dask.statistics.tally import power_of_two
from sse_dask.statistics.verdict import Verdict
from sse_dask.streams import new_seed

SURELY_NEEDED = 0.8  # the share of a point's expected batches that may be queued ahead of its reviews
MOST_UNMERGED = 16  # blocks per slot that a point may hold while an earlier one is late
TASKS_PER_SLOT = 2  # that the remaining work is cut into, so that no slot waits long for another
SHORTEST_TASK = 1 / 4  # of the usual length
BLOCKS_AT_ONCE = 4  # blocks that fill the slots. Wider ones would hold up reviews, and narrower ones send more tallies
WIDEST_MERGE = 32  # tasks, whose tallies one worker holds at once
KEPT_CORNERS = 4  # whose planning the check of the limits hands on to the run
UNCHECKED = Verdict("pending", "An earlier version made this result, and it has not passed today's checks. Run again.")

Reporter = Callable[[float, int], None]  # is called with the points done, counting fractions, and the total


class PeriodicAction:
    """An action that is repeated, with pauses that keep it to a small ``share`` of the time.

    A pause lasts between ``least`` and ``most`` seconds.
    """

    def __init__(self, action: Callable[[], None], share: float, least: float, most: float = math.inf) -> None:
        self.action, self.share, self.least, self.most = action, share, least, most
        self.due = time.monotonic() + least

    def do_if_due(self) -> None:
        start = time.monotonic()
        if start > self.due:
            self.action()
            pause = (time.monotonic() - start) / self.share
            self.due = start + min(max(pause, self.least), self.most)


def check_limits(scan: Scan) -> dict[Index, ScanPoint]:
    """Refuse a scan that is too large or that no method can take, before anything is allocated or written.

    The first few of the points that were planned for this are returned, so that they need not be planned again.
    """
    check_result(scan)
    planned: dict[Index, ScanPoint] = {}
    for index in scan.corners():
        with naming(scan.label(index)):
            point = scan.point(index)
            if point.solvers and len(planned) < KEPT_CORNERS:  # choosing solvers raises InputError if there is none
                planned[index] = point
    return planned


def _seeded(scan: Scan) -> Scan:
    if scan.sampling.seed is not None:
        return scan
    seed = new_seed()
    return scan.with_runs(lambda run: run.with_seed(seed))


class Driver:
    def __init__(self, scan: Scan, store: Store | None, report: Reporter | None) -> None:
        self.scan, self.store, self.report = scan, store, report
        self.results = Results(scan)
        self.waiting: deque[Index] = deque(chain.from_iterable(scan.points_by_bath))
        self.open: dict[Index, Point] = {}
        self.owners: dict[Block, Point] = {}  # the point of each block that is submitted or awaits a retry
        self.planned: dict[Index, ScanPoint] = {}  # waiting points whose solvers are already chosen
        self.retries = Retries()
        self.doubted: list[Index] = []  # the stored points whose verdicts have yet to be withdrawn

    def take_stored(self, store: Store) -> None:
        """Fill in what the store holds. Every checkpoint is read, so damage shows before any work starts."""
        unfinished = deque[Index]()
        for index in self.waiting:
            point = self.scan.point(index)
            record = store.read(point.key, point.label)
            if record is not None:
                if is_in_doubt(record, point):
                    self.doubted.append(index)
                    record = replace(record, verdict=UNCHECKED, defeated=())
                second = store.read_second(point.key, point.label)
                self.results.put(point, record, second)
                if not is_finished(record, point):
                    self._check_version(store, point, record)
                elif not awaiting_verification(point, record, second):
                    continue
            unfinished.append(index)
        self.waiting = unfinished

    def _check_version(self, store: Store, point: ScanPoint, record: Record) -> None:
        if record.progress is None:
            return
        stored, ours = record.progress.version, point.solver_named(record.progress.method).version
        if stored > ours:
            raise InputError(
                f"{store.path} was sampled by version {stored} of the sampler, and this is version {ours}, so it "
                "cannot be continued. Upgrade sse-dask, or start again with --overwrite."
            )

    def withdraw_doubted(self, store: Store) -> None:
        """Commit the doubted points as pending, so that a run that stops early does not leave their old verdicts."""
        for point in map(self.scan.point, self.doubted):
            record = store.read(point.key, point.label)
            if record is not None:
                store.commit(replace(record, verdict=UNCHECKED, defeated=()))

    def work(self, backend: Backend, stop: threading.Event) -> None:
        deadline = time.monotonic() + (self.scan.sampling.wall_time or math.inf)
        actions = [
            PeriodicAction(self._commit_open_points, 1 / 20, 0.5, 5.0),
            PeriodicAction(self._publish_so_far, 1 / 50, 120.0),
        ]
        try:
            while (self.waiting or self.open) and not stop.is_set() and time.monotonic() < deadline:
                self._feed(backend)
                self._collect(backend)
                for action in actions:
                    action.do_if_due()
                self._report()
            if not stop.is_set():
                for point in list(self.open.values()):
                    point.run_out_of_time(has_store=self.store is not None)
                    self._close_if_done(point)
                self.results.advise_pending(self.waiting, f"{OUT_OF_TIME} This point was not begun.")
        finally:
            backend.cancel()

    def save(self) -> xr.Dataset:
        self._commit_open_points()
        ds = self._dataset_so_far()
        if self.store is not None:
            self.store.publish(ds, final=True)
        return ds

    def _feed(self, backend: Backend) -> None:
        """Submit blocks: first to finish open rounds, then for new points, and only then ahead of a review."""
        for retry in self.retries.take_due():
            backend.submit(retry.block, avoid=retry.fault.worker)
        if self.retries.is_congested:
            return
        for point in self.open.values():
            self._issue(point, point.round_end, backend, backend.has_room)
        while self.waiting and backend.has_room():
            point = self._open(self.waiting.popleft())
            if not point.is_done:
                self._issue(point, point.round_end, backend, backend.has_room)
        if backend.slots > 1:
            # Work that a point is sure to need is worth queueing, unless its blocks are tiny. The rest is worth
            # starting only in a slot that would idle.
            shortest = SHORTEST_TASK * backend.task_seconds
            points = [point for point in self.open.values() if point.seconds_ahead >= shortest]
            self._run_ahead(points, SURELY_NEEDED, backend, backend.has_room)
            self._run_ahead(self.open.values(), backend.overshoot, backend, backend.is_starved)

    def _open(self, index: Index) -> Point:
        spec, stored, second = self.planned.pop(index, None) or self.scan.point(index), None, None
        if self.store is not None:
            stored, second = self.store.read(spec.key, spec.label), self.store.read_second(spec.key, spec.label)
        answer = stored and is_finished(stored, spec) and awaiting_verification(spec, stored, second)
        point = SecondPoint(answer, stored, second) if stored and answer else Point(spec, stored, second)
        self.open[index] = point
        self._close_if_done(point)
        return point

    def _run_ahead(
        self, points: Iterable[Point], share: float, backend: Backend, is_wanted: Callable[[], bool]
    ) -> None:
        for point in points:
            if not is_wanted():
                return
            self._issue(point, point.horizon(share), backend, is_wanted)

    def _task_seconds(self, backend: Backend) -> float:
        """Return how long the next task should take. It shrinks as work runs out, so that all slots finish together."""
        usual = backend.task_seconds
        if backend.slots == 1 or self.waiting:
            return usual
        remaining = sum(point.unissued_seconds for point in self.open.values())
        return min(max(remaining / (TASKS_PER_SLOT * backend.slots), SHORTEST_TASK * usual), usual)

    def _issue(self, point: Point, horizon: int, backend: Backend, is_wanted: Callable[[], bool]) -> None:
        splitter = point.splitter
        fan_in = power_of_two(min(backend.slots / BLOCKS_AT_ONCE, WIDEST_MERGE))
        while splitter.issued < horizon and len(splitter.arrived) < MOST_UNMERGED * backend.slots and is_wanted():
            block = point.next_block(horizon, self._task_seconds(backend), fan_in)
            self.owners[block] = point
            backend.submit(block)

    def _collect(self, backend: Backend) -> None:
        if len(self.owners) == len(self.retries.waiting):  # nothing is running
            time.sleep(FIRST_PAUSE if self.owners else 0)
            return
        for block, outcome in backend.collect():
            if outcome.fault is None:
                self.retries.succeeded(block)
            elif self.retries.will_repeat(block, outcome.fault):
                continue
            point = self.owners.pop(block)
            point.receive(block, outcome)
            self._close_if_done(point)

    def _commit(self, point: Point) -> None:
        if point.is_unsaved and self.store is not None:
            self.store.commit(point.record)
        point.is_unsaved = False

    def _commit_open_points(self) -> None:
        for point in self.open.values():
            self._commit(point)

    def _close_if_done(self, point: Point) -> None:
        """Close a point that is done. Its second answer then takes its place, if it needs one."""
        spec = point.spec
        if point.is_done and self.open.get(spec.index) is point:
            self._commit(point)
            self.results.put(spec, *point.records, point.assessment)
            del self.open[spec.index]
            if not isinstance(point, SecondPoint) and (answer := awaiting_verification(spec, *point.records)):
                second = self.open[spec.index] = SecondPoint(answer, *point.records)
                self._close_if_done(second)

    def _dataset_so_far(self) -> xr.Dataset:
        for point in self.open.values():
            self.results.put(point.spec, *point.records)
        return self.results.dataset()

    def _publish_so_far(self) -> None:
        if self.store is not None:
            self.store.publish(self._dataset_so_far(), final=False)

    def _report(self) -> None:
        if self.report is not None:
            closed = self.scan.size - len(self.waiting) - len(self.open)
            partial = sum(point.share_done for point in self.open.values())
            self.report(closed + partial, self.scan.size)


def execute(
    scan: Scan,
    workers: AbstractContextManager[Backend],
    path: PathName | None = None,
    *,
    overwrite: bool = False,
    report: Reporter | None = None,
) -> xr.Dataset:
    """Compute what the store at ``path`` lacks, and return the dataset.

    The context ``workers`` is entered only if there is work to do.
    """
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        scan = checked = scan if path is not None else _seeded(scan)  # a store may have a seed of its own
        planned = check_limits(scan)
        store = None if path is None else Store(path)
        stack.enter_context(interrupts.raising())
        if store is not None:
            stack.enter_context(store.locked())
        old_store = store if store is not None and store.exists() else None
        if old_store is not None and not overwrite:
            scan = old_store.admit(scan)
        scan = _seeded(scan)
        driver = Driver(scan, store, report)
        driver.planned = planned if scan is checked else {}
        del planned  # so that each is freed when it is done
        if old_store is not None and not overwrite:
            driver.take_stored(old_store)

        # A new store appears at once. An old one is left as it is until the workers are known to start.
        if store is not None and old_store is None:
            store.begin(Manifest(scan), fresh=True)
        backend = stack.enter_context(workers) if driver.waiting else None
        with interrupts.deferred() as stop:
            if old_store is not None:
                old_store.begin(Manifest(scan), fresh=overwrite)
                driver.withdraw_doubted(old_store)
            try:
                if backend is not None:
                    driver.work(backend, stop)
            except StoreError:
                raise
            except Exception:
                driver.save()
                raise
            return driver.save()
