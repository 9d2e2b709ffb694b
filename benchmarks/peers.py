"""Time to a trusted answer on one core: the fields and the histories, beside other solvers."""

import one_thread  # noqa: F401

# isort: split
import argparse

import ace_peer
import fields_peers
import histories_peers
import lab_frame
from common import ACCURACIES, CASES, finish, print_machine

PARTS = ("fields", "histories", "devices", "sizes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES, metavar="NAME")
    parser.add_argument(
        "--accuracies", nargs="+", type=float, choices=ACCURACIES, default=ACCURACIES, help="of the histories"
    )
    parser.add_argument("--cap", type=float, default=10, help="seconds that OQuPy gets for each case")
    arguments = parser.parse_args()
    print_machine()
    if "fields" in arguments.parts:
        fields_peers.compare(arguments.cases, arguments.cap)
    if "histories" in arguments.parts:
        for accuracy in arguments.accuracies:
            histories_peers.compare(arguments.cases, accuracy)
        histories_peers.print_agreement(arguments.cases)
        ace_peer.compare(arguments.cases)
    if "devices" in arguments.parts:
        lab_frame.compare()
    if "sizes" in arguments.parts:
        lab_frame.report_sizes()
    finish()


if __name__ == "__main__":
    main()
