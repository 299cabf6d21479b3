"""The six test problems of Magnússon, Weeraddana and Fischione, as changes to public cases."""

from dataclasses import replace

from launcher.cases.model.case import Case
from launcher.cases.model.columns import PD, QD, QMIN, RATE_A

ORIGINALS = {
    "paper3": "pglib_opf_case3_lmbd",
    "paper9": "case9",
    "paper14": "case14",
    "paper30": "case_ieee30",
    "paper118": "case118",
    "paper300": "case300",
}


def derive(name: str, original: Case) -> Case:
    bus, gen, branch = original.bus.copy(), original.gen.copy(), original.branch.copy()
    match name:
        case "paper9":
            bus[:, PD] *= 1.1
            gen[:, QMIN] = 10
            branch[:, RATE_A] = 0
        case "paper14":
            # The paper says real demand, but its optimum is that of the reactive.
            bus[:, QD] *= 0.1
            gen[:, QMIN] = 0
        case "paper30":
            bus[:, PD] *= 0.5
            bus[:, QD] *= 0.1
    return replace(original, name=name, bus=bus, gen=gen, branch=branch)
