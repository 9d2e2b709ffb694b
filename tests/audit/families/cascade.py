"""The cases of three other families that lie within the cascade's scope, put to the cascade by its name."""

from dataclasses import replace

from tests.audit.baths import Ohmic, Table
from tests.audit.draws import log_uniform, pick
from tests.audit.families import dephasing, heom, weak

SOURCES = {dephasing: 2, weak: 1, heom: 2}
TOLERANCES = 1e-3, 1e-2


def _is_smooth_and_ohmic(part):
    return part.s == 1 and not isinstance(part, Table) and not (isinstance(part, Ohmic) and part.cutoff == "sharp")


def _is_in_scope(system):
    if len(system.baths) != 1 or system.pulses or system.ramp:
        return False
    ((bath, _),) = system.baths
    is_broad = all(getattr(part, "gamma", 1) > 0.1 * getattr(part, "omega_0", 0) for part in bath.parts)
    return is_broad and all(map(_is_smooth_and_ohmic, bath.parts))


def draw(rng):
    source = pick(rng, SOURCES)
    while not _is_in_scope((case := source.draw(rng)).system):
        pass
    return replace(case, method="cascade", tolerance=log_uniform(rng, *TOLERANCES))
