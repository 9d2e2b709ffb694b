"""The channels of the heat, which follow those of a density matrix."""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from sse_dask.physics.models.heat import ENERGY, HeatLayout
from sse_dask.physics.problems.channels import Readout

BATH = "bath"


def _unused(name: str, taken: Container[str]) -> str:
    return _unused(f"sse_{name}", taken) if name in taken else name


def with_heat(readout: Readout, layout: HeatLayout, basis: np.ndarray | None = None) -> Readout:
    """Return a readout of ρ with the heat's channels after its own. ``basis`` is its own, unless that is plain.

    The system's energy gets the operator of H at the start. The other channels are no functions of ρ, and get 0.
    """
    old, H = readout.channels, layout.first_hamiltonian
    H = H if basis is None else basis.conj().T @ H @ basis
    operators, dimension = list(readout.operators), _unused(BATH, old.index)
    index, weight, dims, sizes, names = dict(old.index), dict(old.weight), dict(old.dims), dict(old.sizes), {}
    for ours, unit in layout.units.items():
        name, shape = _unused(ours, old.index), () if ours == ENERGY else (layout.count,)
        numbers = len(operators) + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        operators += [H / unit] if ours == ENERGY else layout.count * [0 * H]
        index[name], weight[name] = np.stack([numbers, 0 * numbers]), np.multiply.outer([unit, 0], np.ones(shape))
        dims[name], sizes[name], names[name] = (dimension,) * len(shape), unit, ours
    channels = replace(
        old,
        count=len(operators),
        index=index,
        weight=weight,
        dims=dims,
        coords=old.coords | {dimension: list(range(1, layout.count + 1))},
        sizes=sizes,
        of_heat=names | {dimension: BATH},
        relative=tuple(name for name, ours in names.items() if ours != ENERGY),
    )
    return Readout(channels, np.array(operators, complex))
