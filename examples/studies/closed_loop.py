"""pandapower plays the physical grid, and served buses keep it within its limits.

Its measurements go in as readings, and the set-points that come out are applied to it.
It needs `pip install pandapower`.
"""

import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pandapower as pp

import peeropf

net = pp.create_empty_network()
substation, town, factory = pp.create_buses(net, 3, vn_kv=20, min_vm_pu=0.95, max_vm_pu=1.05)
for ends in ((substation, town), (town, factory)):
    pp.create_line(net, *ends, 3, "NA2XS2Y 1x95 RM/25 12/20 kV", max_loading_percent=100)
pp.create_load(net, town, p_mw=3, q_mvar=0.6)
pp.create_load(net, factory, p_mw=3, q_mvar=0.6)
supply = pp.create_ext_grid(net, substation, vm_pu=1.02)
limits = {"min_p_mw": 0, "max_p_mw": 6, "min_q_mvar": -1, "max_q_mvar": 1}
engine = pp.create_sgen(net, factory, p_mw=0, controllable=True, **limits)
pp.create_poly_cost(net, supply, "ext_grid", cp1_eur_per_mw=50)
pp.create_poly_cost(net, engine, "sgen", cp1_eur_per_mw=120)


def loading():
    """Of the line from the substation, in percent."""
    pp.runpp(net, numba=False)
    return net.res_line.loading_percent[0]


def control(buses):
    for index, load in net.res_load.iterrows():
        buses[net.load.bus[index]].update(load_mw=load.p_mw, load_mvar=load.q_mvar)
    # Each answer includes that bus's own readings. If their epochs are equal, they include all.
    while True:
        answers = [next(bus.follow(timeout=120)) for bus in buses]
        if all(answer["epoch"] == answers[0]["epoch"] for answer in answers):
            break
    if (answer := answers[factory])["status"] == "solved":
        (point,) = answer["generators"]
        net.sgen.loc[engine, ["p_mw", "q_mvar"]] = point["p_mw"], point["q_mvar"]


def program(name):
    return shutil.which(name, path=Path(sys.executable).parent) or name


def served(stack):
    """A folder and a process for each bus. Only the folders are made from the whole network."""
    scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    pp.to_json(net, scratch / "net.json")
    split = [program("peeropf"), "split", scratch / "net.json", "--out", scratch]
    subprocess.run(split, check=True, capture_output=True)
    for number in net.bus.index:
        serve = [program("peeropf-bus"), "serve", folder := scratch / f"bus-{number}"]
        process = stack.enter_context(subprocess.Popen(serve, stderr=subprocess.DEVNULL))
        stack.callback(process.terminate)
        yield stack.enter_context(peeropf.connect(folder))


steps = []
with ExitStack() as stack:
    buses = list(served(stack))
    for factory_mw in (3, 8, 9, 4):
        net.load.loc[1, "p_mw"] = factory_mw
        before = loading()
        control(buses)
        steps.append((before, after := loading(), mw := net.sgen.p_mw[engine]))
        print(f"load {factory_mw} MW: line {before:5.1f}%, engine {mw:z.2f} MW, line {after:5.1f}%")
