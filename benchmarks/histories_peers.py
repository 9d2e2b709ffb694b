"""The histories beside QuTiP's HEOM at the same accuracy, with the settings and agreed values that refine.py found."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import heom
import numpy as np
from common import AGREED, LADDERS, geometric_mean, target
from histories_timing import timed, warm_up
from tables import table

SEEDS = range(1, 11)
REPEATED_BELOW = 1.0  # seconds. A quicker HEOM run is timed three times, and the best counts
LEAST_SPEED_UP = {1e-3: 4, 1e-4: 8}  # over tuned HEOM, in the geometric mean
LARGEST_SPREAD = 2  # of the slowest seed's time over the median


@dataclass(frozen=True)
class Timing:
    seconds: float
    error: float  # the largest of a population, against the agreed value
    is_lower_bound: bool = False

    def __str__(self) -> str:
        return f"{'> ' * self.is_lower_bound}{self.seconds:.3g} s ({self.error:.0e})"


def error_of(name: str, populations: np.ndarray) -> float:
    agreed = json.loads(AGREED.read_text())[name]
    return float(np.abs(populations - agreed[agreed["source"]]["populations"]).max())


@cache
def ours(name: str, accuracy: float) -> tuple[Timing, str, float]:
    """The medians over the seeds, the ranks that they ended with, and the longest time over the median."""
    options = {"sampling.method": "auto", "sampling.tolerance": accuracy}
    seconds, results = zip(*(timed(name, options | {"sampling.seed": seed}) for seed in SEEDS))
    assert all(ds.status == "converged" for ds in results), [ds.advice.item() for ds in results]
    errors, ranks = zip(*((error_of(name, ds.population.values), int(ds.memory_rank)) for ds in results))
    span = " to ".join(map(str, sorted({min(ranks), max(ranks)})))
    return Timing(np.median(seconds), np.median(errors)), span, max(seconds) / np.median(seconds)


@cache
def hierarchy(name: str, count: int, depth: int) -> Timing:
    """Timed once for all accuracies."""
    case, setting = heom.describe(name), json.loads(LADDERS.read_text())[name]["fits"][str(count)] | {"depth": depth}
    seconds, populations = heom.solve(case, setting)
    if seconds < REPEATED_BELOW:
        seconds = min(seconds, *(heom.solve(case, setting)[0] for _ in range(2)))
    return Timing(seconds, error_of(name, populations))


def ladder_and_tuned(name: str, accuracy: float) -> tuple[Timing, Timing]:
    """A ladder that has not settled costs more than its rungs so far. Without a tuned setting, the last rung stands."""
    settings = json.loads(LADDERS.read_text())[name]["accuracies"][f"{accuracy:g}"]
    rungs = [hierarchy(name, *size) for size in settings["ladder"]]
    ladder = Timing(sum(rung.seconds for rung in rungs), rungs[-1].error, not settings["settled"])
    if settings["tuned"] is None:
        return ladder, Timing(rungs[-1].seconds, rungs[-1].error, is_lower_bound=True)
    return ladder, hierarchy(name, *settings["tuned"])


def compare(names: Sequence[str], accuracy: float) -> None:
    warm_up()
    ratios, bounds = [], []
    header = "case", "sse-dask", "slowest seed", "rank", "HEOM ladder", "ratio", "HEOM tuned", "ratio"
    with table(f"histories at {accuracy:g}", *header) as row:
        for name in names:
            (own, ranks, spread), peers = ours(name, accuracy), ladder_and_tuned(name, accuracy)
            ratios.append([peer.seconds / own.seconds for peer in peers])
            bounds.append([peer.is_lower_bound for peer in peers])
            cells = (f"{peer} | {'> ' * peer.is_lower_bound}{ratio:.3g}" for peer, ratio in zip(peers, ratios[-1]))
            row(name, own, f"{spread:.1f} times", ranks, *cells)
        for label, is_counted in _means(np.array(ratios)).items():
            means = [
                f"{'> ' * bool(np.any(bound, where=counts))}{geometric_mean(column[counts]):.2g}"
                for column, bound, counts in zip(np.transpose(ratios), np.transpose(bounds), is_counted.T)
            ]
            row(label, "", "", "", "", means[0], "", means[1])
    over_tuned = np.array(ratios)[:, 1]
    target(
        f"at {accuracy:g}, the mean speed-up over tuned HEOM",
        geometric_mean(over_tuned),
        least=LEAST_SPEED_UP[accuracy],
    )
    target(f"at {accuracy:g}, the least speed-up over tuned HEOM", over_tuned.min(), least=1)
    spread = max(ours(name, accuracy)[2] for name in names)
    target(f"at {accuracy:g}, the slowest seed over the median", spread, most=LARGEST_SPREAD)


def _means(ratios: np.ndarray) -> dict[str, np.ndarray]:
    """Return which of the ratios (cases, peers) count in each mean."""
    means = {"geometric mean": np.ones(ratios.shape, bool)}
    return means | ({"without the best case": ratios < ratios.max(0)} if len(ratios) > 1 else {})


def print_agreement(names: Sequence[str]) -> None:
    header = "case", "HEOM's exponentials, depth", "its last change", "the histories' own error", "difference"
    with table("agreed values", *header) as row:
        for name in names:
            agreed = json.loads(AGREED.read_text())[name]
            errors = (agreed["heom"]["uncertainty"], agreed["histories"]["uncertainty"], agreed["difference"])
            row(name, "{}, {}".format(*agreed["heom"]["size"]), *(f"{error:.1e}" for error in errors))
