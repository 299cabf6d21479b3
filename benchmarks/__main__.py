"""Runs the benchmarks and prints Markdown tables. They need the `cases` extra."""

import argparse
import inspect
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import (
    areas,
    baselines,
    changes,
    controls,
    convergence,
    failures,
    features,
    hiding,
    horizon,
    large,
    prices,
    profiles,
    readings,
    real_runtimes,
    rolling,
    secure,
    speed,
    stores,
    unseen,
    variants,
    watching,
    written_back,
)
from benchmarks.measure import machine
from peeropf import InputError
from tests.harness import frames, histories

SECTIONS = {
    "speed": speed.against_central_solvers,
    "processes": real_runtimes.processes,
    "workers": real_runtimes.workers,
    "tls": real_runtimes.tls,
    "grpc": real_runtimes.grpc,
    "watching": watching.run,
    "containers": real_runtimes.containers,
    "features": features.run,
    "scaling": speed.scaling,
    "endurance": speed.endurance,
    "reading": speed.reading,
    "library": convergence.library,
    "huge": convergence.huge,
    "unsolvable": convergence.unsolvable,
    "variants": variants.run,
    "unseen": unseen.run,
    "units": variants.units,
    "prices": prices.against_pypower,
    "pandapower": written_back.random_networks,
    "simbench": written_back.simbench,
    "schedules": failures.schedules,
    "crashes": failures.crashes,
    "bad_data": failures.bad_data,
    "frames": frames.run,
    "networks": failures.networks,
    "areas": areas.rounds,
    "baselines": baselines.run,
    "areas_grpc": areas.over_grpc,
    "unseen_areas": unseen.in_areas,
    "huge_areas": large.huge,
    "stressed_areas": large.stressed,
    "dplib": large.dplib,
    "against_ipopt": large.against_ipopt,
    "histories": histories.in_one_process,
    "served": histories.over_grpc,
    "ageing": changes.ageing,
    "readings": readings.run,
    "rolling": rolling.run,
    "profiles": profiles.run,
    "outages": changes.outages,
    "day": changes.day,
    "published_days": horizon.published,
    "unseen_days": horizon.unseen,
    "unseen_stores": stores.run,
    "horizon_speed": horizon.speed,
    "horizon_growth": horizon.growth,
    "secure_speed": secure.speed,
    "unseen_secure": secure.of_unseen,
    "secure_growth": secure.growth,
    "unseen_controls": controls.of_unseen,
    "steps": controls.steps,
    "hidden_costs": hiding.costs,
    "hidden_loads": hiding.loads,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--cases", nargs="+", help="replace each section's cases; groups too")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"no section {', '.join(sorted(unknown))}")
    print(machine())
    failed = []
    for name in arguments.sections or SECTIONS:
        section = SECTIONS[name]
        print(f"\n## {name}\n\n{inspect.getdoc(section)}\n", flush=True)
        try:
            section(*([convergence.expanded(arguments.cases)] if arguments.cases else []))
        except InputError as error:  # Such as no Docker engine.
            print(f"Not run: {error}")
            failed.append(name)
    if failed:
        raise SystemExit(f"error: sections not run: {', '.join(failed)}")


if __name__ == "__main__":
    main()
