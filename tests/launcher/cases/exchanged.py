"""One small network of our own as a PSS/E RAW file, and another as PowerModels' JSON."""

import copy
import json

SECTIONS = {
    "BUS": [
        "1,'North, 1/2',220,3,1,1,1,1,0,1.08,0.92",
        "2,'Middle',220,2,1,1,1,1,0,1.08,0.92",
        "7,'Town',110,1,2,1,1,1,0,1.06,0.94",
        "9,'Works',20,1,2,1,1,1,0,1.1,0.9",
    ],
    "LOAD": ["7,'1',1,1,1,60,20,0,0,0,0", "7,'2',1,1,1,5,1,0,0,0,0", "9,'1',0,1,1,99,9,0,0,0,0"],
    "FIXED SHUNT": ["7,'1',1,0.5,8"],
    "GENERATOR": [
        "1,'1',50,0,90,-70,1,0,100,0,1,0,0,1,1,100,150,5",
        "2,'1',20,0,40,-30,1,0,100,0,1,0,0,1,1,100,30,0",
    ],
    "BRANCH": ["1,2,'1',0.01,0.08,0.04,120,130,140,0,0,0,0,1"],
    "TRANSFORMER": [
        "2,7,0,'1',1,1,1,0,0,2,'T1',1",
        "0,0.1,100",
        "1.025,0,0,95,96,97,1,7,1.1,0.9,1.05,0.95,17,0",
        "1,0",
        "7,9,0,'1',1,2,1,0,0,2,'T2',1",
        "0.004,0.06,40",
        "1,0,2,0,0,0,3,0,25,-15,10,-10,33,0",
        "1,0",
    ],
    "AREA": ["1,0,0,10,'A'"],
    "TWO-TERMINAL DC": [],
    "VSC DC LINE": [],
    "IMPEDANCE CORRECTION": [],
    "MULTI-TERMINAL DC": [],
    "MULTI-SECTION LINE": [],
    "ZONE": ["1,'Z'"],
    "INTER-AREA TRANSFER": [],
    "OWNER": ["1,'O'"],
    "FACTS DEVICE": [],
    "SWITCHED SHUNT": [],
    "GNE": [],
    "INDUCTION MACHINE": [],
}


def raw(**added):
    """Give the file, with more lines in the sections that the keywords name by their first word."""
    lines, names = ["0, 100.0, 33, 0, 0, 50.0 / a comment", "A title", ""], list(SECTIONS)
    for name, following in zip(names, [*names[1:], None], strict=True):
        more = added.pop(name.replace("-", "_").split()[0].lower(), [])
        begin = f", BEGIN {following} DATA" if following else ""
        lines += [*SECTIONS[name], *more, f"0 / END OF {name} DATA{begin}"]
    assert not added
    return "\n".join([*lines, "Q", ""])


def _numbered(*elements):
    return {str(index): {"index": index} | each for index, each in enumerate(elements, start=1)}


_LINE = {"br_r": 0.01, "br_x": 0.1, "g_fr": 0, "g_to": 0, "b_fr": 0.02, "b_to": 0.02, "tap": 1}
_LINE |= {"shift": 0, "angmin": -0.5, "angmax": 0.5, "br_status": 1, "transformer": False}
_UNIT = {"pmin": 0, "qmin": -1, "qmax": 1, "gen_status": 1}
_NETWORK = {
    "name": "ring",
    "baseMVA": 50,
    "per_unit": True,
    "bus": _numbered(
        *({"bus_i": n, "bus_type": 3 if n == 1 else 1, "vmin": 0.9, "vmax": 1.1} for n in (1, 2, 3))
    ),
    "load": _numbered({"load_bus": 3, "pd": 1.2, "qd": 0.4, "status": 1}),
    "shunt": _numbered({"shunt_bus": 3, "gs": 0.01, "bs": 0.1, "status": 1}),
    "gen": _numbered(
        _UNIT | {"gen_bus": 1, "pmax": 2, "model": 2, "ncost": 3, "cost": [250, 1000, 7]},
        _UNIT | {"gen_bus": 2, "pmax": 0.6, "model": 1, "ncost": 2, "cost": [0, 0, 0.6, 450]},
    ),
    "branch": _numbered(
        _LINE | {"f_bus": 1, "t_bus": 2, "rate_a": 1.5},
        _LINE | {"f_bus": 2, "t_bus": 3, "tap": 1.05, "shift": 0.1},
    ),
    "dcline": {},
    "storage": {},
    "switch": {},
}


def network():
    return copy.deepcopy(_NETWORK)


def as_json(data=None):
    return json.dumps(data or _NETWORK, indent=1) + "\n"
