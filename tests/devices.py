"""Systems with many baths or with narrow lines, which the tests and the benchmarks share. Energies are in cm⁻¹."""

from functools import reduce

import numpy as np

import sse_dask as sse

SX, SZ = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
PICOSECOND, KELVIN = 2 * np.pi * 0.0299792458, 0.695
LAM, GAMMA = 35, 106.1
# The upper triangle of the Hamiltonian in QuTiP's FMO tutorial.
FMO_ROWS = [
    [200, -87.7, 5.5, -5.9, 6.7, -13.7, -9.9],
    [320, 30.8, 8.2, 0.7, 11.8, 4.3],
    [0, -53.5, -2.2, -9.6, 6],
    [110, -70.7, -17, -63.3],
    [270, 81.1, -1.3],
    [420, 39.7],
    [230],
]
VIBRONIC_H, VIBRONIC_DRUDE, VIBRONIC_LINE = 100 * SZ - 87.7 * SX, (70, 106.1), (6.4e6**0.5, 5, 200)


def fmo_hamiltonian(sites=7):
    """More than seven sites are further copies of the complex, of which each is linked to the one before."""
    upper = np.array([[0] * (7 - len(row)) + row for row in FMO_ROWS])
    copies = -(-sites // 7)
    upper = np.kron(np.eye(copies), upper) + 20 * np.kron(np.eye(copies, k=1), np.outer(np.eye(7)[2], np.eye(7)[0]))
    return (upper + np.triu(upper, 1).T)[:sites, :sites]


def fmo(kelvin, sites=7):
    """The arguments of ``simulate``, from the first site to 1 ps."""
    bath, site = sse.DrudeBath(LAM, GAMMA, kelvin * KELVIN), np.eye(sites)
    model = sse.CustomModel(fmo_hamiltonian(sites), initial=site[0])
    return model, [(bath, np.diag(each)) for each in site], np.linspace(0, PICOSECOND, 21)


def vibronic_dimer():
    bath = sse.DrudeBath(*VIBRONIC_DRUDE, 53.5) + sse.UnderdampedBath(*VIBRONIC_LINE, 53.5)
    return sse.CustomModel(VIBRONIC_H, SZ / 2, [1, 0]), bath, np.linspace(0, 2 * PICOSECOND, 21)


def ising_chain(spins, end=4):
    """Spins with Δ = 1 and an ohmic bath each, which all start up."""

    def on(operator, spin):
        return reduce(np.kron, (operator if i == spin else np.eye(2) for i in range(spins)))

    H = sum(on(SX, i) / 2 for i in range(spins)) - sum(on(SZ, i) @ on(SZ, i + 1) / 4 for i in range(spins - 1))
    model = sse.CustomModel(H, initial=np.eye(2**spins)[0], observables={"first": on(SZ, 0), "second": on(SZ, 1)})
    return model, [(sse.OhmicBath(0.05, 5), on(SZ, i) / 2) for i in range(spins)], np.linspace(0, end, 9)


def by_heom(H, baths, times, terms, depth, line=None, rtol=1e-5):
    """ρ from the first level, by QuTiP. ``baths`` lists the Drude (λ, γ, T, S), and the first may have a ``line``."""
    import qutip
    from qutip.solver import heom

    made = [heom.DrudeLorentzPadeBath(qutip.Qobj(S).to("csr"), *numbers, terms) for *numbers, S in baths]
    L = sum((bath.terminator()[1] for bath in made), qutip.liouvillian(qutip.Qobj(H).to("csr")))
    if line:
        *_, temperature, S = baths[0]
        made.append(heom.UnderDampedBath(qutip.Qobj(S).to("csr"), *line, temperature, 0))
    options = {"progress_bar": False, "method": "tsit5", "rtol": rtol, "atol": rtol / 100, "nsteps": 10**6}
    states = heom.HEOMSolver(L, made, depth, options=options).run(qutip.fock_dm(len(H), 0), times).states
    return np.array([state.full() for state in states])


def fmo_by_heom(kelvin, terms, depth):
    baths = [(LAM, GAMMA, kelvin * KELVIN, np.diag(site)) for site in np.eye(7)]
    return by_heom(fmo_hamiltonian(), baths, np.linspace(0, PICOSECOND, 21), terms, depth)


def vibronic_by_heom(terms, depth):
    baths = [(*VIBRONIC_DRUDE, 53.5, SZ / 2)]
    return by_heom(VIBRONIC_H, baths, np.linspace(0, 2 * PICOSECOND, 21), terms, depth, VIBRONIC_LINE)
