"""The time steps of the SSE (docs/method.md), for 16 realizations at a time.

The scalings on either side of a dwell are merged, so a step is one diagonal scaling by the fields' increments,
exp(−ξ δh − η δk), and one fixed matrix.

A *circle* is one draw of the fields (noise.py). It drives four *copies* of the state: each of its halves, with either
sign. A copy has a ρ for each *sector*, the part of ρ(0) with one η0. A *channel* is one real number that is read out.
Every buffer ends in an axis of lanes, and ``load`` and ``store`` index it as if it were flattened (lanes.py).
"""

from typing import NamedTuple

import numpy as np

from sse_dask.compiling import compiled, inlined
from sse_dask.methods.sse import lanes
from sse_dask.methods.sse.elementary import cis, complex_exp, exp
from sse_dask.methods.sse.fourier import SCRATCH_ENTRIES
from sse_dask.methods.sse.lanes import Lanes, conj, fma, join, lane_sum, load, load_complex, spread, store
from sse_dask.methods.sse.noise import Colouring, Noise, draw

COPIES = 4  # of the state on one circle
H_FIELD, K_FIELD = 0, 1  # the fields' places in a row of ``Noise.fields``


class Steps(NamedTuple):
    """The deterministic tables of a run on one grid, for d levels, D = d² elements of ρ and C channels."""

    slot: tuple[int, ...] | np.ndarray  # (d,): each level's entry of ``_powers``. Loops over a tuple unroll
    sizes: np.ndarray  # the distinct |s| > 0, with s measured from the middle of its range
    start: np.ndarray  # (sectors, D): P(dt/2) ρ(0)
    start_eta: np.ndarray  # (sectors,): η0, from the middle
    phase: np.ndarray  # (n, sectors): the increments of ∫ε + η0 r
    tunnel: np.ndarray  # (kinds, D, D): dwell and tunnel, less the identity, which keeps rounding from piling up
    tunnel_kind: np.ndarray  # (n + 1,): which of those each grid point uses. They differ only if H is driven
    readout: np.ndarray  # (kinds, C, D): dwell, last half step and the channels' operators
    readout_kind: np.ndarray  # (n + 1,)
    first_use: np.ndarray  # (n + 2,): grid point j feeds the entries first_use[j] … first_use[j + 1] below
    use_time: np.ndarray  # the index of an output time
    use_weight: np.ndarray  # the grid point's weight in that output's interpolation
    baseline: np.ndarray  # (T, C): the part of each output that ρ(0) supplies, less the value at t = 0
    feedback: float  # −2 K_r dt


class Scratch(NamedTuple):
    """The kernel's work buffers, whose entries are complex lanes."""

    states: np.ndarray  # (copies · sectors · D,): every ρ
    scaled: np.ndarray  # (D,): one ρ between its scaling and its tunnelling
    total: np.ndarray  # (D,): the sum over copies and sectors that is read out
    left: np.ndarray  # a table of ``_powers`` for ρ's rows
    right: np.ndarray  # and one for its columns
    fourier: np.ndarray

    @classmethod
    def empty(cls, steps: Steps, circles: int) -> "Scratch":
        sectors, elements = steps.start.shape
        copies = COPIES * circles
        powers = 2 * len(steps.sizes) + 1
        return cls(
            states=lanes.zeros(copies * sectors * elements, 2),
            scaled=lanes.zeros(elements, 2),
            total=lanes.zeros(elements, 2),
            left=lanes.zeros(powers, 2),
            right=lanes.zeros(powers, 2),
            fourier=lanes.zeros(SCRATCH_ENTRIES, 2),
        )


@inlined
def _powers(table: np.ndarray, sizes: np.ndarray, x: Lanes) -> None:
    """Fill ``table`` with 1, exp(s_1 x), exp(−s_1 x), exp(s_2 x), …, where the s_i are the ``sizes``."""
    store(table, 0, spread(1 + 0j))
    for i in range(len(sizes)):
        size, turn = exp(x.real * sizes[i]), cis(x.imag * sizes[i])
        store(table, 2 * i + 1, turn * size)
        store(table, 2 * i + 2, conj(turn) * (1.0 / size))


@inlined
def _half_circle(copy: int) -> int:
    """Return the half circle that drives this copy of the state. Each half circle serves two copies."""
    return copy // 2


@inlined
def sign(copy: int) -> np.float32:
    """Return the sign with which a copy sees the fields. It is negative for the second copy on each half circle."""
    return np.float32(1 if copy % 2 == 0 else -1)


@inlined
def field(fields: np.ndarray, half: int, copy: int, j: int, which: int) -> Lanes:
    """Return the field ``which`` (H_FIELD or K_FIELD) that a copy sees at t_j. Half a circle has ``half`` rows."""
    row = _half_circle(copy) * half + j
    return load_complex(fields, 2 * row + which) * sign(copy)


@inlined
def _magnetization(steps: Steps, noise: Noise, j: int, half: int, work: Scratch) -> float:
    """Return the ensemble's ⟨σz⟩ of one spin during the dwell after t_j, divided by its trace."""
    sectors = len(steps.start)
    up, down = spread(0.0), spread(0.0)
    for copy in range(2 * len(noise.drifts)):
        # One spin has s = ±½, so the entries 1 and 2 are exp(±k), and its four elements run from ρ_↑↑ to ρ_↓↓.
        _powers(work.left, steps.sizes, field(noise.fields, half, copy, j, K_FIELD) * 2.0)
        for sector in range(sectors):
            at = 4 * (copy * sectors + sector)
            up += (load_complex(work.states, at) * load_complex(work.left, 1)).real
            down += (load_complex(work.states, at + 3) * load_complex(work.left, 2)).real
    return lane_sum(up - down) / lane_sum(up + down)


@inlined
def start_outputs(steps: Steps, out: np.ndarray) -> None:
    times, channels = steps.baseline.shape
    for time in range(times):
        for channel in range(channels):
            store(out, time * channels + channel, spread(steps.baseline[time, channel]))


@inlined
def _start(steps: Steps, noise: Noise, half: int, states: np.ndarray, out: np.ndarray) -> None:
    """Do step 1: set each sector's ρ to P(dt/2) ρ(0) exp(−η0 k_0), and the outputs to their baseline."""
    sectors, elements = steps.start.shape
    start_outputs(steps, out)
    for copy in range(2 * len(noise.drifts)):
        for sector in range(sectors):
            x = field(noise.fields, half, copy, 0, K_FIELD) * -steps.start_eta[sector]
            weight = complex_exp(x)
            at = (copy * sectors + sector) * elements
            for i in range(elements):
                store(states, at + i, weight * steps.start[sector, i])


@inlined
def _dwell(steps: Steps, work: Scratch, at: int, dh: Lanes, dk: Lanes) -> None:
    """Apply the fields' part of a dwell, ``scaled`` = exp(−ξ δh − η δk) ρ, to the ρ that begins at ``states[at]``.

    With ξ = s_a − s_b and η = s_a + s_b, that is a factor for the row a times one for the column b.
    """
    d = len(steps.slot)
    _powers(work.left, steps.sizes, (dh + dk) * -1.0)
    _powers(work.right, steps.sizes, dh - dk)
    for a in range(d):
        for b in range(d):
            # Left times right is often next to 1, where rounding is biased, so each meets ρ in turn.
            element = load_complex(work.states, at + a * d + b) * load_complex(work.left, steps.slot[a])
            store(work.scaled, a * d + b, element * load_complex(work.right, steps.slot[b]))


@inlined
def tunnel(steps: Steps, work: Scratch, at: int, kind: int) -> None:
    """Do steps 2 and 3 without the fields: write ρ = (1 + tunnel) ``scaled`` back, from ``states[at]`` on."""
    d = len(steps.slot)
    elements = d * d
    for i in range(elements):
        # Two sums take the terms in turn, so that no addition has to wait for the one before it.
        latest = load_complex(work.scaled, 0) * steps.tunnel[kind, i, 0]
        other = spread(0j)
        for m in range(1, elements):
            updated = fma(load_complex(work.scaled, m), steps.tunnel[kind, i, m], other)
            other = latest
            latest = updated
        store(work.states, at + i, load_complex(work.scaled, i) + (latest + other))


@inlined
def _add_to_total(steps: Steps, work: Scratch, k: Lanes) -> None:
    """Do the fields' part of step 4: add exp(η k) ``scaled`` to ``total``, which undoes the merged scaling by k."""
    d = len(steps.slot)
    _powers(work.left, steps.sizes, k)
    for a in range(d):
        for b in range(d):
            factor = load_complex(work.left, steps.slot[a]) * load_complex(work.left, steps.slot[b])
            i = a * d + b
            store(work.total, i, fma(load_complex(work.scaled, i), factor, load_complex(work.total, i)))


@inlined
def read_out(steps: Steps, j: int, share: float, total: np.ndarray, out: np.ndarray) -> None:
    """Finish step 4: add each channel's Re(readout · total) to the output times that t_j helps to interpolate."""
    elements = len(steps.slot) ** 2
    channels = steps.baseline.shape[1]
    kind = steps.readout_kind[j]
    for channel in range(channels):
        real_products, imag_products = spread(0.0), spread(0.0)
        for i in range(elements):
            element = load_complex(total, i)
            weight = steps.readout[kind, channel, i]
            real_products = fma(element.real, weight.real, real_products)
            imag_products = fma(element.imag, weight.imag, imag_products)
        value = real_products - imag_products
        for use in range(steps.first_use[j], steps.first_use[j + 1]):
            at = steps.use_time[use] * channels + channel
            store(out, at, fma(value, steps.use_weight[use] * share, load(out, at)))


@compiled
def propagate(steps: Steps, noise: Noise, work: Scratch, out: np.ndarray) -> None:
    """March all realizations of ``noise`` in lock-step. ``out`` (T, C, LANES) gets their mean change since t = 0."""
    fields = noise.fields
    sectors = len(steps.start)
    elements = len(steps.slot) ** 2
    copies = 2 * len(noise.drifts)
    half = len(fields) // len(noise.drifts)

    _start(steps, noise, half, work.states, out)
    for j in range(1, len(steps.phase) + 1):
        mean_field = 0.0
        if steps.feedback != 0:
            mean_field = steps.feedback * _magnetization(steps, noise, j - 1, half, work)
        kind = steps.tunnel_kind[j]
        is_read = steps.first_use[j + 1] > steps.first_use[j]
        if is_read:
            for i in range(elements):
                store(work.total, i, spread(0j))
        for copy in range(copies):
            k = field(fields, half, copy, j, K_FIELD)
            dk = k - field(fields, half, copy, j - 1, K_FIELD)
            dh = field(fields, half, copy, j, H_FIELD) - field(fields, half, copy, j - 1, H_FIELD)
            # Every bias adds to Im δh: here the static one, and below the drive's and the mean field.
            angle = fma(load(noise.drifts, _half_circle(copy)), sign(copy), dh.imag)
            for sector in range(sectors):
                at = (copy * sectors + sector) * elements
                biased_dh = join(dh.real, angle + (steps.phase[j - 1, sector] + mean_field))
                _dwell(steps, work, at, biased_dh, dk)
                tunnel(steps, work, at, kind)
                if is_read:
                    _add_to_total(steps, work, k)
        if is_read:
            read_out(steps, j, 1 / copies, work.total, out)


@compiled
def accumulate(out: np.ndarray, count: int, moments: np.ndarray) -> None:
    """Update each lane's mean, M2 and co-moment with the trace (channel 0) by Welford's algorithm.

    ``moments`` is (3, T, C), and ``count`` includes the new sample ``out``.
    """
    times, channels, _ = out.shape
    first_m2 = times * channels
    first_comoment = 2 * times * channels
    share = np.float32(1 / count)
    for time in range(times):
        trace_deviation = load(out, time * channels) - load(moments, time * channels)
        for at in range(time * channels, (time + 1) * channels):
            value = load(out, at)
            old_mean = load(moments, at)
            new_mean = fma(value - old_mean, share, old_mean)
            m2 = fma(value - old_mean, value - new_mean, load(moments, first_m2 + at))
            comoment = fma(trace_deviation, value - new_mean, load(moments, first_comoment + at))
            store(moments, at, new_mean)
            store(moments, first_m2 + at, m2)
            store(moments, first_comoment + at, comoment)


@compiled
def add_tails(out: np.ndarray, tails: np.ndarray) -> None:
    """Add w and w² to ``tails`` (T, 2, LANES), where w = 1 + |sample|² is of order 1 unless the sample diverges."""
    times, channels, _ = out.shape
    for time in range(times):
        w = spread(1.0)
        for at in range(time * channels, (time + 1) * channels):
            w = fma(load(out, at), load(out, at), w)
        store(tails, 2 * time, load(tails, 2 * time) + w)
        store(tails, 2 * time + 1, fma(w, w, load(tails, 2 * time + 1)))


class GridBuffers(NamedTuple):
    """The tables and buffers of one time grid."""

    colouring: Colouring
    steps: Steps
    noise: Noise
    out: np.ndarray


@compiled
def run_circles(
    state: np.ndarray,
    count: int,
    main: GridBuffers,
    partner: GridBuffers,
    coupled: bool,
    work: Scratch,
    values: np.ndarray,
    differences: np.ndarray,
    tails: np.ndarray,
) -> None:
    """Accumulate ``count`` samples in each lane, and if ``coupled`` their differences from the partner grid's."""
    for done in range(1, count + 1):
        draw(state, main.colouring, main.noise, partner.colouring, partner.noise, coupled, work.fourier)
        propagate(main.steps, main.noise, work, main.out)
        accumulate(main.out, done, values)
        add_tails(main.out, tails)
        if coupled:
            propagate(partner.steps, partner.noise, work, partner.out)
            for at in range(main.out.size // lanes.LANES):
                store(partner.out, at, load(partner.out, at) - load(main.out, at))
            accumulate(partner.out, done, differences)
