"""One run of the audit: a question about a system, how the package is asked, and the truth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tests.audit import calls, draws
from tests.audit.systems import System

ANY_QUESTION = ("simulate", "steady_state", "correlation", "spectrum")
ANY_QUESTION += ("dynamical_map", "optimize", "multitime", "g2", "absorption", "spectrum_2d")

# The powers of the unit of energy in the arguments, and those of time in the spectra.
POWERS = dict.fromkeys(["times", "wait", "delays", "waiting", "period", "duration"], -1)
POWERS |= dict.fromkeys(["frequencies", "omega_1", "omega_3", "amplitudes", "bounds"], 1)
SPECTRA = {"spectrum": 1, "absorption": 1, "spectrum_2d": 2}

# Each method has its weight in the draw, its tightest tolerance and the questions that it answers.
METHODS = {
    None: (3, 1e-4, ANY_QUESTION),
    "histories": (5, 1e-4, ANY_QUESTION),
    "auto": (1, 1e-4, ANY_QUESTION),
    "fields": (1, 3e-3, ("simulate",)),
}
LOOSEST = 1e-2
FAINTEST_PEAK = 1e-6  # in the system's own unit. It gives a scale to a spectrum that vanishes


def _scaled(value, factor):
    if isinstance(value, list):
        return [item * factor for item in value]
    return value if isinstance(value, str) else value * factor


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
    frame: str | None = None

    @cached_property
    def truth(self):
        """The values and the oracle's uncertainty of each variable, in the unit of the run."""
        values, uncertainty = getattr(self.oracle(self.system), self.question)(**self.arguments)
        if self.question in ("simulate", "steady_state"):
            return self.system.variables(values, uncertainty)
        scale = self.unit ** SPECTRA.get(self.question, 0)
        values, uncertainty = values / scale, np.broadcast_to(uncertainty, values.shape) / scale
        if self.question == "spectrum_2d":
            both = dict(zip(["rephasing", "nonrephasing"], zip(values, uncertainty)))
            return both | {"absorptive": (values.sum(axis=0).real, uncertainty.sum(axis=0))}
        return {"correlation" if self.question == "multitime" else self.question: (values, uncertainty)}

    def truth_of(self, ds):
        """For a search, that is the fidelity of the pulse that it returned."""
        if self.question != "optimize":
            return self.truth
        amplitudes = ds.control_amplitude.transpose("control", "slice").values / self.unit
        if np.isnan(amplitudes).any():
            return {}
        arguments = {key: value for key, value in self.arguments.items() if key not in ("bounds", "evaluations")}
        return self.oracle(self.system).fidelity(**arguments | {"amplitudes": amplitudes})

    @property
    def size(self):
        """The size of the variables, to which the tolerance and the floor for rounding are relative."""
        if self.question not in SPECTRA:
            return 1.0
        peak = max(np.nan_to_num(abs(values)).max() for values, _ in self.truth.values())
        return max(peak, FAINTEST_PEAK / self.unit ** SPECTRA[self.question])

    @cached_property
    def call(self):
        arguments = {
            key: _scaled(value, self.unit ** POWERS[key]) if key in POWERS else value
            for key, value in self.arguments.items()
        }
        sampling = {"method": self.method, "observables": self.observables, "seed": self.seed, "frame": self.frame}
        setting = calls.setting(self.system, self.unit)
        tolerance = self.tolerance * (self.size if self.question == "spectrum" else 1)  # the others' is relative
        return calls.Call(self.question, **setting, **arguments, tolerance=tolerance, **sampling)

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
    arguments = {key: value for key, value in arguments.items() if value is not None}
    return Case(question, system, arguments, oracle, unit, method, tolerance, observables, int(rng.integers(2**31)))


def correlation_arguments(rng, system, end, may_be_steady=True):
    """Operators, lags and a wait that together take the time ``end``, unless the wait is for the steady state."""
    a, b = draws.operator_pair(rng, system.size)
    wait = draws.pick(rng, {0.0: 1, end * rng.uniform(0.02, 0.8): 3, "steady": 2 * may_be_steady})
    return {"a": a, "b": b, "wait": wait, "times": draws.times(rng, end if wait == "steady" else end - wait)}
