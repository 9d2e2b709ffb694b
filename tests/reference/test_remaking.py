"""The script that makes the tables again, on the cheapest table of each form."""

import re
import subprocess
import sys

import numpy as np
import pytest

from tests.exact import REFERENCE

SCRIPT = REFERENCE.parents[1] / "benchmarks" / "reference_tables.py"


@pytest.mark.slow
def test_the_script_makes_the_committed_tables_again(tmp_path):
    names = ["fine/spin_biased_warm", "spin_biased_warm"]
    subprocess.run([sys.executable, SCRIPT, tmp_path, "--tables", *names], check=True, capture_output=True, timeout=600)
    for name in names:
        made, committed = ((folder / f"{name}.csv").read_text().splitlines() for folder in (tmp_path, REFERENCE))
        assert made[2] == committed[2]
        # A fine table is made from its own stored fit, so only the integrator's error is left.
        allowed = 1e-6 if name.startswith("fine/") else float(re.search(r"uncertainty: (\S+)", committed[1])[1])
        assert abs(np.loadtxt(made, delimiter=",") - np.loadtxt(committed, delimiter=",")).max() <= allowed
