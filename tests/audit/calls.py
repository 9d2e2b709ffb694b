"""A setting as calls of the package, in any unit of energy. A call can be made, or printed as Python."""

import numpy as np

import sse_dask as sse
from tests.audit.baths import Drude, Ohmic, Underdamped


class Call:
    """A public name of the package with its keywords, of which those that are None are left out."""

    def __init__(self, name, **keywords):
        self.name = name
        self.keywords = {key: _plain(value) for key, value in keywords.items() if value is not None}

    def make(self, **further):
        return getattr(sse, self.name)(**{key: _made(value) for key, value in self.keywords.items()}, **further)

    def __repr__(self):
        return f"sse.{self.name}({', '.join(f'{key}={value!r}' for key, value in self.keywords.items())})"


class Sum(Call):
    def __init__(self, terms):
        self.terms = terms

    def make(self):
        return sum((term.make() for term in self.terms[1:]), self.terms[0].make())

    def __repr__(self):
        return " + ".join(map(repr, self.terms))


def _plain(value):
    """With Python's numbers and lists, which print in full and on one line."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _made(value):
    if isinstance(value, list | tuple):
        return type(value)(map(_made, value))
    return value.make() if isinstance(value, Call) else value


def _part(part, unit, **shared):
    if isinstance(part, Ohmic):
        return Call("OhmicBath", alpha=part.alpha, omega_c=part.omega_c * unit, s=part.s, cutoff=part.cutoff, **shared)
    if isinstance(part, Drude):
        return Call("DrudeBath", lam=part.lam * unit, gamma=part.gamma * unit, **shared)
    if isinstance(part, Underdamped):
        scaled = {"lam": part.lam * unit**1.5, "gamma": part.gamma * unit, "omega_0": part.omega_0 * unit}
        return Call("UnderdampedBath", **scaled, **shared)
    return Call("TabulatedBath", J=part.rows * unit, **shared)


def _bath(bath, unit):
    shared = {"temperature": bath.temperature * unit, "start": "relaxed" if bath.is_relaxed else None}
    return Sum([_part(part, unit, **shared) for part in bath.parts])


def _baths(system, unit):
    if not system.baths:
        return Call("OhmicBath", alpha=0, omega_c=5 * unit)
    if len(system.baths) == 1 and system.baths[0][1] is system.S:
        return _bath(system.baths[0][0], unit)
    return [(_bath(bath, unit), operator) for bath, operator in system.baths]


def _model(system, unit):
    shared = {"initial": system.rho, "collapse": [c * np.sqrt(unit) for c in system.collapse] or None}
    if system.kind != "custom":
        return Call(system.kind.title(), **{key: value * unit for key, value in system.energies.items()}, **shared)
    H = (system.ising + system.tunnelling) * unit
    if system.delta_factor is not None:
        H = [system.ising * unit, [system.tunnelling * unit, system.delta_factor.scaled(unit, 1)]]
    observables = {name: operators[0] for name, operators in system.observables.items()}
    return Call("CustomModel", hamiltonian=H, coupling=system.S, observables=observables, **shared)


def _drive(system, unit):
    has_factor = system.delta_factor is not None and system.kind != "custom"
    return Call(
        "Drive",
        epsilon0=system.bias * unit or None,
        v=system.ramp * unit**2 or None,
        epsilon=None if system.epsilon is None else system.epsilon.scaled(unit, unit),
        delta_factor=system.delta_factor.scaled(unit, 1) if has_factor else None,
    )


def setting(system, unit):
    """The arguments that all entry points share."""
    return {"model": _model(system, unit), "bath": _baths(system, unit), "drive": _drive(system, unit)}
