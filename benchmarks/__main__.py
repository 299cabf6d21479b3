"""Runs the benchmarks and prints Markdown tables. They need the `cases` and `reference` extras."""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import convergence, failures, speed, variants
from benchmarks.measure import machine

SECTIONS = {
    "speed": speed.against_central_solvers,
    "grpc": speed.over_grpc,
    "scaling": speed.scaling,
    "endurance": speed.endurance,
    "reading": speed.reading,
    "library": convergence.library,
    "unsolvable": convergence.unsolvable,
    "variants": variants.run,
    "schedules": failures.schedules,
    "crashes": failures.crashes,
    "networks": failures.networks,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--cases", nargs="+", help="replace each section's cases; groups too")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"no section {', '.join(sorted(unknown))}")
    print(machine())
    for name in arguments.sections or SECTIONS:
        section = SECTIONS[name]
        print(f"\n## {name}\n\n{section.__doc__}\n", flush=True)
        if arguments.cases:
            section(convergence.expanded(arguments.cases))
        else:
            section()


if __name__ == "__main__":
    main()
