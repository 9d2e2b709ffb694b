"""The distinct real numbers that a point reports.

Many entries of its variables repeat one another, as ρ[+-, +-] does p(T0)/2 in the triplet. Each distinct one is
accumulated once, as a *channel*. For a density matrix, channel 0 is the trace.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from sse_dask import limits
from sse_dask.physics.models.system import Observables

REAL, IMAGINARY = 0, 1
KNOWN = 0.1  # a value sets its variable's size only if its standard error is below this share of it
# The roles of a dimension that is not scanned. It numbers a variable's entries, or the variable is a function along it.
ENTRY, AXIS = "entry", "axis"


class Label(NamedTuple):
    """The attributes of a variable or a dimension that only one question has."""

    long_name: str
    units: str = "1"
    role: str = ""


@dataclass(frozen=True, eq=False)
class Channels:
    """The map from channels to the variables of a result.

    Part p (real or imaginary) of entry i of a variable is weight[name][p, i] · channel[index[name][p, i]].
    """

    count: int
    index: dict[str, np.ndarray]  # (2, *dims)
    weight: dict[str, np.ndarray]
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, list]  # the labels along each of the dims
    sizes: dict[str, float]  # of the variables that need not be of order 1
    complex_names: tuple[str, ...] = ()
    of_heat: dict[str, str] = field(default_factory=dict)  # the heat's variables and dimension, with their usual names
    relative: tuple[str, ...] = ()  # the variables whose size is their largest value, if that exceeds their ``sizes``
    labels: Mapping[str, Label] = field(default_factory=dict)

    def variable(self, name: str, values: np.ndarray) -> np.ndarray:
        """Return the variable (..., *dims) from the values of the channels (..., C)."""
        index, weight = self.index[name], self.weight[name]
        real = values[..., index[REAL]] * weight[REAL]
        if name not in self.complex_names:
            return real
        return real + 1j * (values[..., index[IMAGINARY]] * weight[IMAGINARY])

    def error(self, name: str, errors: np.ndarray) -> np.ndarray:
        """Return the modulus of a variable's error, from its channels' errors."""
        return np.abs(self.variable(name, errors))

    def scale(self, names: Iterable[str]) -> np.ndarray:
        """Return the largest weight with which each channel enters these variables, as (C,)."""
        scale = np.zeros(self.count)
        for name in names:
            # The errors of a complex entry's two parts add in quadrature.
            parts = np.count_nonzero(self.weight[name], axis=0)
            weight = np.abs(self.weight[name]) * np.sqrt(parts)
            np.maximum.at(scale, self.index[name].ravel(), weight.ravel())
        return scale

    def sized(self, mean: np.ndarray, stderr: np.ndarray | float = 0.0) -> "Channels":
        """Return these channels with the sizes that the ``relative`` variables have in an estimate (T, C)."""
        if not self.relative:
            return self
        known = np.where(stderr < KNOWN * np.abs(mean), mean, 0)
        sizes = {name: max(self.sizes[name], float(self.error(name, known).max())) for name in self.relative}
        return replace(self, sizes=self.sizes | sizes)

    @cached_property
    def natural_scale(self) -> np.ndarray:
        """The ``scale`` (C,) over all variables, each measured in units of its own size, and at most 1."""
        scales = [self.scale([name]) / (self.sizes.get(name) or 1.0) for name in self.index]
        return np.minimum(np.max(scales, 0), 1)


def listed_channels(
    is_complex: Mapping[str, bool], axes: dict[str, list], labels: Mapping[str, Label], least_peak: float = 0.0
) -> Channels:
    """Return the channels of variables over the same ``axes``, with one for each real number, in the order of memory.

    With a ``least_peak``, each variable is measured relative to its largest value, or to that.
    """
    shape, index, weight, count = [len(values) for values in axes.values()], {}, {}, 0
    for name, has_two in is_complex.items():
        first = count + (1 + has_two) * np.arange(np.prod(shape, dtype=int)).reshape(shape)
        index[name], weight[name] = (
            np.stack([first, first + has_two]),
            np.multiply.outer([1.0, has_two], np.ones(shape)),
        )
        count += (1 + has_two) * first.size
    dims, sizes = dict.fromkeys(index, tuple(axes)), dict.fromkeys(index if least_peak else (), least_peak)
    complex_names = tuple(name for name in index if is_complex[name])
    return Channels(count, index, weight, dims, axes, sizes, complex_names, relative=tuple(sizes), labels=labels)


@dataclass(frozen=True, eq=False)
class Readout:
    """The channels of a density matrix: channel c is tr(operators[c] ρ)."""

    channels: Channels
    operators: np.ndarray  # (C, d, d), Hermitian

    def of_state(self, rho: np.ndarray) -> np.ndarray:
        """Return the channels (..., C) of density matrices (..., d, d)."""
        return np.einsum("cba,...ab->...c", self.operators, rho).real


class _DistinctOperators:
    """A list of Hermitian operators in the order in which they come, where multiples of one another count once."""

    def __init__(self) -> None:
        self.operators: list[np.ndarray] = []
        self.known: dict[bytes, int] = {}

    def enter(self, operator: np.ndarray) -> tuple[int, float]:
        """Add the operator if it is new, and return its channel and the factor on that channel."""
        numbers = np.ascontiguousarray(operator, complex).view(float).ravel()
        places = np.flatnonzero(numbers)
        if not len(places):
            return 0, 0.0
        numbers = numbers[places]
        first_largest = np.argmax(np.abs(numbers) > 0.999999 * np.abs(numbers).max())  # the same despite rounding
        weight = numbers[first_largest]
        rounded = np.round(numbers / weight, 12)
        fingerprint = places[rounded != 0].tobytes() + rounded[rounded != 0].tobytes()
        if fingerprint not in self.known:
            self.known[fingerprint] = len(self.operators)
            self.operators.append(operator / weight)
        return self.known[fingerprint], weight


def readout_of(observables: Observables) -> Readout:
    """A readout has d⁴ numbers, so only the last one of a large system is kept."""
    is_small = observables.operators["population"].shape[-1] <= limits.DENSE_LEVELS
    return (_kept_readout if is_small else _last_readout)(observables)


def _readout(observables: Observables) -> Readout:
    d = observables.operators["population"].shape[-1]
    distinct = _DistinctOperators()
    distinct.enter(np.eye(d))
    index, weight = {}, {}
    for name, given in observables.operators.items():
        negligible, found = 1e-14 * np.abs(given).max(), []
        for sign, divisor in ((1, 2), (-1, 2j)):  # the real and the imaginary parts
            for operator in given.reshape(-1, d, d):
                part = (operator + sign * operator.T.conj()) / divisor
                found.append(distinct.enter(np.where(np.abs(part) < negligible, 0, part)))
        entries = np.reshape(found, (2, *given.shape[:-2], 2))
        index[name], weight[name] = entries[..., 0].astype(int), entries[..., 1]
    layout = observables.dims, observables.coords, observables.sizes, observables.complex_names
    channels = Channels(len(distinct.operators), index, weight, *layout)
    return Readout(channels, np.array(distinct.operators, complex))


_kept_readout, _last_readout = lru_cache(maxsize=64)(_readout), lru_cache(maxsize=1)(_readout)
