"""Run the benchmarks of all methods one after another on this host, and write their tables into the manual.

Each runs in a process of its own, since they differ in the threads that they may use. A target that is missed stops
nothing, but it is listed at the end and sets the exit code.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import tables
from common import ROOT, machine

HERE = Path(__file__).parent
BENCHMARKS = {
    "histories": ["peers.py", "--parts", "histories"],
    "scans": ["histories_scaling.py"],
    "cold": ["cold.py"],
    "memory": ["memory.py"],
    "control": ["control.py"],
    "lab-frame": ["peers.py", "--parts", "devices", "sizes"],
    "cascade": ["cascade.py", "cases"],
    "equilibrium": ["equilibrium.py"],
    "sse": ["peers.py", "--parts", "fields"],
    "sse-scaling": ["scaling.py"],
    "workers": ["workers.py"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only print these, of {', '.join(BENCHMARKS)}")
    names = parser.parse_args().names
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    if not names:  # the tables of the manual are all from one run
        os.environ[tables.MANUAL] = str(ROOT / "docs")
        with tables.table("machine", "processor", "cores", "Python") as row:
            row(*machine())
    failed = []
    for name in names or BENCHMARKS:
        start, (script, *arguments) = time.monotonic(), BENCHMARKS[name]
        if subprocess.run([sys.executable, HERE / script, *arguments], check=False).returncode:
            failed.append(name)
        print(f"The benchmark {name} took {time.monotonic() - start:.0f} s.\n", flush=True)
    sys.exit(f"These missed a target or failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
