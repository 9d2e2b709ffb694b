"""One case with ACE, which builds a process tensor. It has an environment of its own, in which ace_peer.py runs this.

It reads a case and a setting as JSON, and writes the seconds and the populations to the file that it is given, since
ACE itself writes to the standard output. The case holds the bath's q at every step, so ACE integrates no spectral
density.
"""

import json
import sys
import time
from pathlib import Path

import ACE
import numpy as np

case, result = json.load(sys.stdin), Path(sys.argv[1])
H, S, rho, basis = (np.array(case[name], complex, order="F") for name in ("H", "S", "rho", "basis"))
dt, times, q = case["dt"], np.array(case["times"]), np.array(case["q"]) @ [1, 1j]
kernel = np.r_[q[1] - 1j * case["mu"] * dt, np.diff(q, 2)]
np.savetxt(result.with_name("kernel.txt"), np.c_[dt * np.arange(len(kernel)), kernel.real, kernel.imag])
parameters = ACE.Parameters(
    [
        f"dt {dt!r}",
        f"te {case['times'][-1]!r}",
        f"threshold {case['threshold']}",
        f"Boson_SysOp {{{ACE.MatrixToString(S, 12)}}}",
        f"Boson_read_K_int {result.with_name('kernel.txt')}",
        *case["algorithm"],
    ]
)

start = time.process_time()
system = ACE.FreePropagator()
system.add_Hamiltonian(ACE.hbar * H)  # its energies are in meV, and its times in ps
if case["v"]:  # a pulse f(t) V comes with its adjoint
    system.add_Pulse((times.tolist(), (case["v"] * times + 0j).tolist()), ACE.hbar * S / 2)
printer = ACE.OutputPrinter([np.asfortranarray(np.outer(state, state)) for state in basis])
ACE.Simulation(parameters).run(system, ACE.ProcessTensors(parameters), rho, ACE.TimeGrid(parameters), printer)
populations = printer.extract()[1][:: round(times[1] / dt)].real
result.write_text(json.dumps([time.process_time() - start, populations.tolist()]))
