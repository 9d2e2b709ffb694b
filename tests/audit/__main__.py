"""Run random cases that have an exact answer, and report how well the error bars hold."""

import argparse
import json
import os
import sys
from dataclasses import asdict

import dask
from dask.callbacks import Callback

from tests.audit import report, runs
from tests.audit.families import FAMILIES


def named_case(text):
    family, _, index = text.partition(":")
    if family not in FAMILIES or not index.isdecimal():
        raise argparse.ArgumentTypeError(f"{text} is not FAMILY:INDEX with a family among {', '.join(FAMILIES)}")
    return family, int(index)


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not positive")
    return int(text)


def parse(arguments):
    parser = argparse.ArgumentParser(prog="python -m tests.audit", description=__doc__)
    several = {"nargs": "+", "action": "extend"}
    parser.add_argument("--runs", type=positive, default=1056, help="the number of runs, shared among the families")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--family", choices=FAMILIES, **several, help="draw from these families only")
    parser.add_argument("--case", type=named_case, metavar="FAMILY:INDEX", **several, help="run and print only these")
    parser.add_argument("--workers", type=positive, default=2, help="the number of processes")
    parser.add_argument("--wall-time", type=float, default=runs.WALL_TIME, metavar="SECONDS", help="for each run")
    parser.add_argument("--log", default=os.devnull, metavar="FILE", help="gets one line of JSON for each run")
    return parser.parse_args(arguments)


def main(arguments=None):
    options = parse(arguments)
    families = list(dict.fromkeys(options.family or FAMILIES))
    cases = options.case or [(families[i % len(families)], i // len(families)) for i in range(options.runs)]
    tasks = [dask.delayed(runs.run)(options.seed, family, index, options.wall_time) for family, index in cases]
    with open(options.log, "w", encoding="utf-8") as log:

        def announce(key, outcome, *_):
            if isinstance(outcome, runs.Outcome):
                print(report.line(outcome), *[outcome.description] * bool(options.case), sep="\n", flush=True)
                print(json.dumps({"seed": options.seed, **asdict(outcome)}), file=log, flush=True)

        runs.compile_kernels()
        scheduler = "processes" if options.workers > 1 else "synchronous"
        with Callback(posttask=announce):
            outcomes = dask.compute(*tasks, scheduler=scheduler, num_workers=options.workers, chunksize=1)
    failures = report.failures(outcomes)
    verdict = "\n".join(["The audit failed.", *(f"- {text}" for text in failures)]) if failures else "The audit passed."
    print("", report.table(outcomes, "family"), "", report.table(outcomes, "question"), "", verdict, sep="\n")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
