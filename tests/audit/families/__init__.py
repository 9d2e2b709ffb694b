"""Each family is a function from a NumPy generator to a case."""

import zlib

import numpy as np

from tests.audit.families import (
    cascade,
    crossed,
    dephasing,
    heom,
    lindblad,
    maps,
    modes,
    multitime,
    optical,
    periodic,
    sweeps,
    weak,
)

FAMILIES = {
    "dephasing": dephasing.draw,
    "weak": weak.draw,
    "modes": modes.draw,
    "landau-zener": sweeps.draw,
    "lindblad": lindblad.draw,
    "heom": heom.draw,
    "crossed": crossed.draw,
    "cascade": cascade.draw,
    "maps": maps.draw,
    "multitime": multitime.draw,
    "optical": optical.draw,
    "periodic": periodic.draw,
}


def draw(seed, family, index):
    """The case depends on nothing else, so it is the same in a draw of any length."""
    return FAMILIES[family](np.random.default_rng([seed, zlib.crc32(family.encode()), index]))
