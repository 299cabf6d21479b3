"""Digests of runs that between them use every feature, by whichever peeropf is on the path.

    python tests/released/runs.py

It keeps to the public API, so that the code of a release can run it too.
"""

import hashlib
import json
import tempfile
from pathlib import Path

import peeropf

DAY = """period,load_scale,load_mw:5,p_max_mw:2,line:8
night,0.8,,,
morning,0.9,120,140,
outage,,,,0
same,,,,
evening,1,90,300,1
"""
PEAK = "load_scale,load_mvar:7\n1,\n2.8,20\n0.5,\n"
STORM = [
    {"kind": "loss", "rate": 0.2},
    {"kind": "duplicate", "rate": 0.1},
    {"kind": "reorder", "rate": 0.1, "ms": 5},
    {"kind": "partition", "buses": [1, 4], "at_round": 20, "seconds": 0.05},
]
CRASH = {"kind": "crash", "bus": 4, "at_round": 40, "seconds": 0.01}
BAD_DATA = {"kind": "bad_data", "rate": 0.05, "size": 0.05, "at_round": 10, "until_round": 30}
TRIPS = [
    {"kind": "trip", "row": 3, "at_round": 30},
    {"kind": "trip", "row": 6, "at_round": 45, "seconds": 0.03},
]
RUNS = {
    "rules 2": ("case9", {}),
    "rules 1": ("case9", {"rules": 1, "faults": [CRASH], "max_rounds": 120}),
    "paper": ("case9", {"method": "paper", "rounds": 15, "faults": STORM[:1]}),
    "areas": ("case9", {"areas": 3}),
    "async": ("case9", {"mode": "async", "faults": STORM, "max_rounds": 60}),
    "storm and crash": ("case9", {"faults": [*STORM, CRASH]}),
    "lost state": ("case9", {"areas": 3, "faults": [CRASH | {"at_round": 9, "keep_state": False}]}),
    "unreachable": ("case9", {"faults": [CRASH | {"seconds": None}], "peer_timeout": 1}),
    "bad data": ("case9", {"faults": [BAD_DATA]}),
    "switching": ("case9", {"faults": TRIPS}),
    "closing at rest": ("case9", {"faults": [TRIPS[0], TRIPS[1] | {"seconds": 0.3}]}),
    "profile": ("case9", {"profile": DAY}),
    "profile in areas": ("case9", {"profile": DAY.replace("line:8", "line:5"), "areas": 2}),
    "shedding": ("case9", {"shed_price": 300, "profile": PEAK}),
    "shedding an island": ("case9", {"shed_price": 300, "faults": [{"kind": "trip", "bus": 5}]}),
}


def digest(data):
    return hashlib.sha256(data).hexdigest()[:16]


def by_field(document, prefix=""):
    """A digest of each field but the wall's time, and of each field of each period."""
    del document["seconds"]
    for limit in document["binding"]:  # The release had no prices, and must agree on all else.
        limit.pop("price", None), limit.pop("price_at_from", None)
    digests = {}
    for period in document.pop("periods"):
        digests |= by_field(period, f"{prefix}period {period['period']}: ")
    return digests | {prefix + k: digest(json.dumps(v).encode()) for k, v in document.items()}


def digests_of(case, options, folder):
    """A trace makes `simulate` send every message, so a run with no faults is made both ways."""
    if "profile" in options:
        (folder / "profile.csv").write_text(options["profile"])
        options = options | {"profile": folder / "profile.csv"}
    traced = peeropf.solve(case, runtime="simulate", trace=folder / "trace", **options)
    digests = by_field(json.loads(traced.to_json()))
    digests |= {path.name: digest(path.read_bytes()) for path in (folder / "trace").iterdir()}
    if not options.keys() & {"faults", "areas"}:
        plain = peeropf.solve(case, runtime="simulate", **options)
        digests |= by_field(json.loads(plain.to_json()), "with no trace: ")
    return digests


def all_digests():
    found = {}
    for name, (case, options) in RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            found[name] = digests_of(case, options, Path(folder))
    return found


if __name__ == "__main__":
    print(json.dumps({"code": peeropf.__file__, "digests": all_digests()}))
