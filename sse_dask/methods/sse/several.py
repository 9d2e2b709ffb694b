"""The SSE's time steps for several baths. Each has its own pair of fields, and their factors on ρ multiply."""

from typing import NamedTuple

import numpy as np

from sse_dask.compiling import compiled, inlined
from sse_dask.methods.sse import kernel, lanes
from sse_dask.methods.sse.elementary import cis, complex_exp
from sse_dask.methods.sse.kernel import COPIES, H_FIELD, K_FIELD, Scratch, Steps
from sse_dask.methods.sse.lanes import Lanes, fma, join, load, load_complex, spread, store


class Charges(NamedTuple):
    """The coupling of d levels to B baths. It replaces the parts of ``Steps`` that describe one bath only."""

    s: np.ndarray  # (B, d): each bath's eigenvalues, from the middle of their range
    start_eta: np.ndarray  # (sectors, B)
    phase: np.ndarray  # (n, sectors, d): the angle by which the bias and η0 r turn each level in a step


class Noises(NamedTuple):
    """One circle of noise for each bath, and three buffers of complex lanes."""

    fields: np.ndarray  # (B, L, 2, 2, LANES)
    drifts: np.ndarray  # (B, 2, LANES)
    of_rows: np.ndarray  # (d,): the factor of the fields on each row of ρ
    of_columns: np.ndarray
    turned: np.ndarray

    @classmethod
    def empty(cls, baths: int, circle: int, levels: int) -> "Noises":
        return cls(lanes.zeros(baths, circle, 2, 2), lanes.zeros(baths, 2), *(lanes.zeros(levels, 2) for _ in range(3)))


@inlined
def _field(noises: Noises, bath: int, copy: int, j: int, which: int) -> Lanes:
    return kernel.field(noises.fields[bath], noises.fields.shape[1] // 2, copy, j, which)


@inlined
def _start(steps: Steps, charges: Charges, noises: Noises, states: np.ndarray) -> None:
    sectors, elements = steps.start.shape
    for copy in range(COPIES):
        for sector in range(sectors):
            x = spread(0j)
            for bath in range(len(charges.s)):
                x = fma(_field(noises, bath, copy, 0, K_FIELD), -charges.start_eta[sector, bath], x)
            weight = complex_exp(x)
            for i in range(elements):
                store(states, (copy * sectors + sector) * elements + i, weight * steps.start[sector, i])


@inlined
def _scalings(charges: Charges, noises: Noises, copy: int, j: int) -> None:
    """Compute exp(−ξ δh − η δk) over all baths, as a factor for each row of ρ and one for each column."""
    baths, d = charges.s.shape
    for a in range(d):
        row, column = spread(0j), spread(0j)
        for bath in range(baths):
            dk = _field(noises, bath, copy, j, K_FIELD) - _field(noises, bath, copy, j - 1, K_FIELD)
            dh = _field(noises, bath, copy, j, H_FIELD) - _field(noises, bath, copy, j - 1, H_FIELD)
            dh = join(dh.real, fma(load(noises.drifts[bath], copy // 2), kernel.sign(copy), dh.imag))
            row = fma(dh + dk, -charges.s[bath, a], row)
            column = fma(dh - dk, charges.s[bath, a], column)
        store(noises.of_rows, a, complex_exp(row))
        store(noises.of_columns, a, complex_exp(column))


@inlined
def _add_to_total(charges: Charges, noises: Noises, copy: int, j: int, work: Scratch) -> None:
    baths, d = charges.s.shape
    for a in range(d):
        x = spread(0j)
        for bath in range(baths):
            x = fma(_field(noises, bath, copy, j, K_FIELD), charges.s[bath, a], x)
        store(noises.turned, a, complex_exp(x))
    for a in range(d):
        for b in range(d):
            factor, i = load_complex(noises.turned, a) * load_complex(noises.turned, b), a * d + b
            store(work.total, i, fma(load_complex(work.scaled, i), factor, load_complex(work.total, i)))


@compiled
def propagate(steps: Steps, charges: Charges, noises: Noises, work: Scratch, out: np.ndarray) -> None:
    """Propagate the realizations of one circle as ``kernel.propagate`` does, for several baths and no mean field."""
    sectors, d = len(steps.start), charges.s.shape[1]
    kernel.start_outputs(steps, out)
    _start(steps, charges, noises, work.states)
    for j in range(1, len(charges.phase) + 1):
        is_read = steps.first_use[j + 1] > steps.first_use[j]
        for i in range(d * d):
            store(work.total, i, spread(0j))
        for copy in range(COPIES):
            _scalings(charges, noises, copy, j)
            for sector in range(sectors):
                at, angles = (copy * sectors + sector) * d * d, charges.phase[j - 1, sector]
                for a in range(d):
                    store(noises.turned, a, cis(spread(angles[a])))
                for a in range(d):
                    row = load_complex(noises.of_rows, a) * lanes.conj(load_complex(noises.turned, a))
                    for b in range(d):
                        column = load_complex(noises.of_columns, b) * load_complex(noises.turned, b)
                        store(work.scaled, a * d + b, load_complex(work.states, at + a * d + b) * row * column)
                kernel.tunnel(steps, work, at, steps.tunnel_kind[j])
                if is_read:
                    _add_to_total(charges, noises, copy, j, work)
        if is_read:
            kernel.read_out(steps, j, 1 / COPIES, work.total, out)
