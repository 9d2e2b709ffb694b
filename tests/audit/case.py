"""One run of the audit: a question about a system, how the package is asked, and the truth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tests.audit import calls, draws
from tests.audit.systems import System

ANY_QUESTION = ("simulate", "steady_state", "correlation", "spectrum")

# Each method has its weight in the draw, its tightest tolerance and the questions that it answers.
METHODS = {
    None: (3, 1e-4, ANY_QUESTION),
    "histories": (5, 1e-4, ANY_QUESTION),
    "auto": (1, 1e-4, ANY_QUESTION),
    "fields": (1, 3e-3, ("simulate",)),
}
LOOSEST = 1e-2
FAINTEST_PEAK = 1e-6  # in the system's own unit. It gives a scale to a spectrum that vanishes


@dataclass(eq=False)
class Case:
    """``arguments`` are those of the entry point ``question``, in the system's own unit.

    ``oracle(system)`` has a method for each question that it answers. That takes the same arguments, and returns ρ, the
    correlation or the spectrum together with its uncertainty. A value that it does not know is NaN.
    """

    question: str
    system: System
    arguments: dict
    oracle: type
    unit: float = 1.0
    method: str | None = None
    tolerance: float = 1e-3
    observables: str | None = None
    seed: int = 1

    @cached_property
    def truth(self):
        """The values and the oracle's uncertainty of each variable, in the unit of the run."""
        values, uncertainty = getattr(self.oracle(self.system), self.question)(**self.arguments)
        if self.question in ("simulate", "steady_state"):
            return self.system.variables(values, uncertainty)
        scale = self.unit if self.question == "spectrum" else 1
        return {self.question: (values / scale, np.broadcast_to(uncertainty, values.shape) / scale)}

    @property
    def size(self):
        """The size of the variables, to which the tolerance and the floor for rounding are relative."""
        if self.question != "spectrum":
            return 1.0
        return max(np.nan_to_num(abs(self.truth["spectrum"][0])).max(), FAINTEST_PEAK / self.unit)

    @cached_property
    def call(self):
        powers = {"times": -1, "wait": -1, "frequencies": 1}
        arguments = {
            key: value if isinstance(value, str) else value * self.unit ** powers.get(key, 0)
            for key, value in self.arguments.items()
        }
        sampling = {"method": self.method, "observables": self.observables, "seed": self.seed}
        setting = calls.setting(self.system, self.unit)
        return calls.Call(self.question, **setting, **arguments, tolerance=self.tolerance * self.size, **sampling)

    @property
    def description(self):
        """One line of Python that repeats the run, given ``sse`` and the classes of ``tests.audit.pulses``."""
        return repr(self.call)


def ask(rng, question, system, oracle, **arguments):
    """A case with a random unit, method, tolerance, choice of observables and seed."""
    method = draws.pick(rng, {name: weight for name, (weight, _, answers) in METHODS.items() if question in answers})
    tolerance = draws.log_uniform(rng, METHODS[method][1], LOOSEST)
    unit = 1.0 if draws.chance(rng, 0.2) else draws.log_uniform(rng, 1e-12, 1e12)
    has_observables = question in ("simulate", "steady_state") and draws.chance(rng, 0.5)
    observables = str(rng.choice(["rho", *system.observables])) if has_observables else None
    return Case(question, system, arguments, oracle, unit, method, tolerance, observables, int(rng.integers(2**31)))


def correlation_arguments(rng, system, end, may_be_steady=True):
    """Operators, lags and a wait that together take the time ``end``, unless the wait is for the steady state."""
    a, b = draws.operator_pair(rng, system.size)
    wait = draws.pick(rng, {0.0: 1, end * rng.uniform(0.02, 0.8): 3, "steady": 2 * may_be_steady})
    return {"a": a, "b": b, "wait": wait, "times": draws.times(rng, end if wait == "steady" else end - wait)}
