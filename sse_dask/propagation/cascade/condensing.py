"""A cheap first reduction of a stage with a new octave, so that its balancing need not see every Fock state."""

import numpy as np

from sse_dask.propagation.cascade.balancing import Truncated, threshold
from sse_dask.propagation.cascade.stage import Mode, Stage

ALWAYS = 10.0  # an importance above any singular value


def most_important(reduced: Truncated, octave: Mode, widest_xi: float, size: int, count: int) -> np.ndarray:
    """Return for each state of the stage with this octave whether it is among the ``count`` that matter most.

    Fock state n counts with the Poisson weight (|c| ξ²)ⁿ/n!, but never more than the one below it. The vacuum is
    always kept for the lasting modes and the first ``size`` others.
    """
    steps = np.minimum(abs(octave.weight) * widest_xi**2 / np.arange(1, octave.quanta), 1)
    importance = np.outer(reduced.sigma, np.cumprod(np.r_[1, steps]))
    importance[reduced.is_lasting | (reduced.sigma > threshold(reduced.sigma[~reduced.is_lasting], size)), 0] = ALWAYS
    return importance.ravel() > threshold(importance.ravel(), count)


def condensed(stage: Stage, is_kept: np.ndarray) -> tuple[Stage, np.ndarray, np.ndarray]:
    """Eliminate the other states adiabatically, and return the stage with its ``left`` and ``right``.

    They follow the kept ones at once, which is exact for all that is slow.
    """
    from scipy.linalg import lu_factor, lu_solve

    one, place = np.eye(len(is_kept)), np.cumsum(is_kept) - 1
    left, right, L = one[is_kept], one[:, is_kept], np.zeros((is_kept.sum(),) * 2)
    for block in stage.blocks:
        kept, others = block[is_kept[block]], block[~is_kept[block]]
        effective, pairs = stage.L[np.ix_(kept, kept)], np.ix_(place[kept], place[kept])
        if len(others):
            factors, back = lu_factor(-stage.L[np.ix_(others, others)]), stage.L[np.ix_(others, kept)]
            following, seen = lu_solve(factors, stage.L[np.ix_(kept, others)].T, trans=1).T, lu_solve(factors, back)
            inverse = np.linalg.inv(np.eye(len(kept)) + following @ seen)
            left[np.ix_(place[kept], others)], right[np.ix_(others, place[kept])] = following, seen
            left[place[kept]] = inverse @ left[place[kept]]
            effective = inverse @ (effective + following @ back)
        L[pairs] = effective
    return stage.projected(left, right, L, None if stage.is_odd is None else stage.is_odd[is_kept]), left, right
