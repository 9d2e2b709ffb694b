"""Running a whole scan: keep the backend fed from a few open points, and commit what comes back."""

import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack

import xarray as xr

from sse_dask.errors import InputError, StoreError
from sse_dask.execution import interrupts
from sse_dask.execution.backends import Backend
from sse_dask.execution.blas import one_blas_thread
from sse_dask.execution.graph import Block
from sse_dask.execution.point import Point, is_finished
from sse_dask.execution.retries import FIRST_PAUSE, Retries
from sse_dask.paths import PathName
from sse_dask.physics.problem import Problem
from sse_dask.results.dataset import Results, check_result
from sse_dask.results.record import Record
from sse_dask.results.store import Manifest, Store
from sse_dask.spec.run import Index, Run
from sse_dask.statistics.tally import power_of_two

SURELY_NEEDED = 0.8  # of the batches that a point is expected to end with
MOST_UNMERGED = 16  # blocks per slot that a point may hold while an earlier one is late
TASKS_PER_SLOT = 2  # that the remaining work is cut into, so that no slot waits long for another
SHORTEST_TASK = 1 / 4  # of the usual length
BLOCKS_AT_ONCE = 4  # that fill the slots. Wider ones would hold up reviews, and narrower ones send more tallies
WIDEST_MERGE = 32  # tasks, whose tallies one worker holds at once
SEED_BITS = 48  # enough never to repeat, and few enough for JSON readers that hold numbers as floats

Reporter = Callable[[float, int], None]  # is told the points done, counting fractions, and the points in all


class Chore:
    """Something to do now and then, with pauses that keep it to a small ``share`` of the time."""

    def __init__(self, action: Callable[[], None], share: float, least: float, most: float = math.inf) -> None:
        self.action, self.share, self.least, self.most = action, share, least, most
        self.due = time.monotonic() + least

    def do_if_due(self) -> None:
        start = time.monotonic()
        if start > self.due:
            self.action()
            pause = (time.monotonic() - start) / self.share
            self.due = start + min(max(pause, self.least), self.most)


def check_limits(run: Run) -> None:
    """Refuse a run that is too large, before anything is allocated or written."""
    check_result(run)
    for index in run.corners():
        problem = run.problem(index)
        try:
            run.methods_for(problem)
        except InputError as error:
            raise InputError(f"At {run.label(index)}: {error}" if run.axes else str(error)) from None


class Driver:
    def __init__(self, run: Run, store: Store | None, report: Reporter | None) -> None:
        self.run, self.store, self.report = run, store, report
        self.results = Results(run)
        self.waiting: deque[Index] = deque(run.indices_by_bath())
        self.open: dict[Index, Point] = {}
        self.owners: dict[Block, Point] = {}  # of the blocks that are out, or waiting for a retry
        self.retries = Retries()

    def take_stored(self, store: Store) -> None:
        """Fill in what the store holds. Every checkpoint is read, so damage shows before any work starts."""
        unfinished = deque[Index]()
        for index in self.waiting:
            problem = self.run.problem(index)
            record = store.read(problem.key, self.run.label(index))
            if record is not None:
                self.results.put(index, problem, record)
                if is_finished(record, self.run):
                    continue
                self._check_version(store, problem, record)
            unfinished.append(index)
        self.waiting = unfinished

    def _check_version(self, store: Store, problem: Problem, record: Record) -> None:
        if record.progress is None:
            return
        stored, ours = record.progress.version, self.run.method_named(record.progress.method, problem).version
        if stored != ours:
            raise InputError(
                f"{store.path} was sampled by version {stored} of the sampler, and this is version {ours}, so it "
                "cannot be continued. Run another seed into a new store and merge the two, or start again with "
                "--overwrite."
            )

    def work(self, backend: Backend, stop: threading.Event) -> None:
        deadline = time.monotonic() + (self.run.sampling.wall_time or math.inf)
        chores = [Chore(self._commit_open_points, 1 / 20, 0.5, 5.0), Chore(self._publish_so_far, 1 / 50, 120.0)]
        try:
            while (self.waiting or self.open) and not stop.is_set() and time.monotonic() < deadline:
                self._feed(backend)
                self._collect(backend)
                for chore in chores:
                    chore.do_if_due()
                self._report()
            if not stop.is_set():
                for point in list(self.open.values()):
                    point.run_out_of_time(has_store=self.store is not None)
                    self._close_if_done(point)
        finally:
            backend.cancel()

    def save(self) -> xr.Dataset:
        self._commit_open_points()
        ds = self._dataset_so_far()
        if self.store is not None:
            self.store.publish(ds, final=True)
        return ds

    def _feed(self, backend: Backend) -> None:
        """Finish open rounds first, then open new points, and only then run ahead of a review."""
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
            # What a point is sure to need is worth queueing, unless it comes in crumbs. The rest is worth starting
            # only in a slot that would idle.
            shortest = SHORTEST_TASK * backend.task_seconds
            points = [point for point in self.open.values() if point.seconds_ahead >= shortest]
            self._run_ahead(points, SURELY_NEEDED, backend, backend.has_room)
            self._run_ahead(self.open.values(), backend.overshoot, backend, backend.is_starved)

    def _open(self, index: Index) -> Point:
        problem = self.run.problem(index)
        stored = None if self.store is None else self.store.read(problem.key, self.run.label(index))
        point = self.open[index] = Point(self.run, index, problem, stored)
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
        """Tasks get shorter as the work runs out, so that all slots finish together."""
        usual = backend.task_seconds
        if backend.slots == 1 or self.waiting:
            return usual
        remaining = sum(point.unissued_seconds for point in self.open.values())
        return min(max(remaining / (TASKS_PER_SLOT * backend.slots), SHORTEST_TASK * usual), usual)

    def _issue(self, point: Point, horizon: int, backend: Backend, is_wanted: Callable[[], bool]) -> None:
        dispenser = point.dispenser
        fan_in = power_of_two(min(backend.slots / BLOCKS_AT_ONCE, WIDEST_MERGE))
        while dispenser.issued < horizon and len(dispenser.arrived) < MOST_UNMERGED * backend.slots and is_wanted():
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
        if point.is_done and point.index in self.open:
            self._commit(point)
            self.results.put(point.index, point.problem, point.record)
            del self.open[point.index]

    def _dataset_so_far(self) -> xr.Dataset:
        for point in self.open.values():
            self.results.put(point.index, point.problem, point.record)
        return self.results.dataset()

    def _publish_so_far(self) -> None:
        if self.store is not None:
            self.store.publish(self._dataset_so_far(), final=False)

    def _report(self) -> None:
        if self.report is not None:
            closed = self.run.size - len(self.waiting) - len(self.open)
            partial = sum(min(point.progress.batches / point.expected, 0.99) for point in self.open.values())
            self.report(closed + partial, self.run.size)


def execute(
    run: Run,
    workers: AbstractContextManager[Backend],
    path: PathName | None = None,
    *,
    overwrite: bool = False,
    report: Reporter | None = None,
) -> xr.Dataset:
    """Run what the store at ``path`` lacks. ``workers`` is entered only if there is work to do."""
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        check_limits(run)
        store = None if path is None else Store(path)
        stack.enter_context(interrupts.raising())
        if store is not None:
            stack.enter_context(store.locked())
        old_store = store if store is not None and store.exists() else None
        if old_store is not None and not overwrite:
            run = old_store.admit(run)
        if run.sampling.seed is None:
            run = run.with_seed(secrets.randbits(SEED_BITS))
        driver = Driver(run, store, report)
        if old_store is not None and not overwrite:
            driver.take_stored(old_store)

        # A new store appears at once. An old one is left as it is until the workers are known to start.
        if store is not None and old_store is None:
            store.begin(Manifest(run), fresh=True)
        backend = stack.enter_context(workers) if driver.waiting else None
        with interrupts.deferred() as stop:
            if old_store is not None:
                old_store.begin(Manifest(run), fresh=overwrite)
            try:
                if backend is not None:
                    driver.work(backend, stop)
            except StoreError:
                raise
            except Exception:
                driver.save()
                raise
            return driver.save()
