"""The case with the answer filled in, as a file for MATPOWER and as one for PYPOWER."""

from collections.abc import Iterator

import numpy as np

from bus_node.text import printable
from launcher.cases import columns as c
from launcher.cases.case import Case, Table, table_of
from launcher.cases.omissions import as_flags
from launcher.cases.topology import bus_with_conductances
from launcher.run.result import Result

FUNCTION = "solved_case"
"""Both programs want a file to be named after the function in it."""

_RESULT_COLUMNS = {"bus": ["LAM_P", "LAM_Q"], "branch": ["PF", "QF", "PT", "QT"]}
"""These columns of the answer follow those of the input."""
_PRICE_COLUMNS = {
    "bus": {"v_max": "MU_VMAX", "v_min": "MU_VMIN"},
    "gen": {"p_max": "MU_PMAX", "p_min": "MU_PMIN", "q_max": "MU_QMAX", "q_min": "MU_QMIN"},
    "branch": {"from": "MU_SF", "to": "MU_ST", "angle_min": "MU_ANGMIN", "angle_max": "MU_ANGMAX"},
    "dcline": {"p_min": "MU_PMIN", "p_max": "MU_PMAX"}
    | {"q_min_from": "MU_QMINF", "q_max_from": "MU_QMAXF"}
    | {"q_min_to": "MU_QMINT", "q_max_to": "MU_QMAXT"},
}
"""These come next, if every binding limit has a price. Those of taps and shifts have no column."""
_TABLES = {"generator": "gen", "dc_line": "dcline"}


def matpower_text(result: Result, case: Case) -> str:
    lines = [
        f"function mpc = {FUNCTION}",
        *(f"% {remark}" for remark in _remarks(result, case)),
        "",
        "mpc.version = '2';",
        f"mpc.baseMVA = {_number(case.base_mva)};",
    ]
    for name, table in _solved_tables(result, case).items():
        rows = ("\t" + "\t".join(map(_number, row)) + ";" for row in table.tolist())
        lines += ["", f"% {_heading(name, table)}", f"mpc.{name} = [", *rows, "];"]
    if case.bus_names:
        quoted = (printable(name, len(name)).replace("'", "''") for name in case.bus_names)
        lines += ["", "mpc.bus_name = {", *(f"\t'{name}';" for name in quoted), "};"]
    return "\n".join(lines) + "\n"


def pypower_text(result: Result, case: Case) -> str:
    """PYPOWER reads no .m file, and its power flow fails on the baseMVA of a .mat file."""
    lines = [
        *(f"# {remark}" for remark in _remarks(result, case)),
        "",
        "",
        f"def {FUNCTION}():",
        "    # Imported here, since PYPOWER's loadcase loses a file's global names.",
        "    from numpy import array, inf, nan",
        "",
        f'    ppc = {{"version": "2", "baseMVA": {case.base_mva!r}}}',
    ]
    for name, table in _solved_tables(result, case).items():
        rows = (f"        [{', '.join(map(_number, row))}]," for row in table.tolist())
        lines += ["", f"    # {_heading(name, table)}", f'    ppc["{name}"] = array([', *rows]
        lines.append(f"    ], dtype=float).reshape(-1, {table.shape[1]})")
    if case.bus_names:
        names = (f"        {name!a}," for name in case.bus_names)
        lines += ["", '    ppc["bus_name"] = [', *names, "    ]"]
    return "\n".join([*lines, "    return ppc"]) + "\n"


def _solved_tables(result: Result, case: Case) -> dict[str, Table]:
    """Rows out of service keep their input, with no output, flow or price."""
    tables = {}
    for name in _PRICE_COLUMNS:  # Zeros take the place of any earlier solution's results.
        inputs = table_of(case, name)[:, : len(c.names(name))]
        more = len(c.names(name)) + len(_RESULT_COLUMNS.get(name, ())) - inputs.shape[1]
        tables[name] = np.pad(inputs, ((0, 0), (0, more)))
    bus, gen, branch, dcline = tables.values()
    index = {int(number): i for i, number in enumerate(bus[:, c.BUS_I])}
    bus[:, c.GS] = bus_with_conductances(case)[:, c.GS]
    for b in (b for b in result.buses if b.bus in index):
        bus[index[b.bus], [c.VM, c.VA, -2, -1]] = b.vm_pu, b.va_deg, b.price_p, b.price_q
    gen[:, [c.PG, c.QG]] = 0
    for g in result.generators:
        gen[g.row - 1, [c.PG, c.QG, c.VG]] = g.p_mw, g.q_mvar, bus[index[g.bus], c.VM]
    for line in result.branches:
        branch[line.row - 1, -4:] = line.p_from_mw, line.q_from_mvar, line.p_to_mw, line.q_to_mvar
    dcline[:, c.PF : c.QT + 1] = 0
    for x in result.dc_lines:  # Here PT, QF and QT count into the buses.
        voltages = bus[[index[x.from_bus], index[x.to_bus]], c.VM]
        powers = x.p_from_mw, 0 - x.p_to_mw, 0 - x.q_from_mvar, 0 - x.q_to_mvar
        dcline[x.row - 1, c.PF : c.VT + 1] = *powers, *voltages
    if all(limit.price is not None for limit in result.binding):
        prices = _prices(result, tables, index)
        tables = {name: np.hstack([table, prices[name]]) for name, table in tables.items()}
    costs = {"gencost": case.gencost, "dclinecost": case.dclinecost if dcline.size else None}
    tables = {name: table for name, table in tables.items() if table.size or name in c.TABLES}
    return tables | {name: table for name, table in costs.items() if table is not None}


def _prices(result: Result, tables: dict[str, Table], index: dict[int, int]) -> dict[str, Table]:
    found = {name: np.zeros((len(tables[name]), len(own))) for name, own in _PRICE_COLUMNS.items()}
    for limit in sorted(result.binding, key=lambda limit: limit.limit == "capability"):
        name, price = _TABLES.get(limit.element, limit.element), limit.price or 0.0
        row = found[name][index[limit.id] if name == "bus" else limit.id - 1]
        if limit.limit == "flow":
            row[:2] = limit.price_at_from or 0.0, price - (limit.price_at_from or 0.0)
        elif limit.limit == "capability":
            row[:] = _with_capability(row, tables["gen"][limit.id - 1], price)
        elif limit.limit in _PRICE_COLUMNS[name]:
            row[list(_PRICE_COLUMNS[name]).index(limit.limit)] = price
    return found


def _with_capability(prices: Table, gen: Table, price: float) -> Table:
    """MATPOWER has no column for a capability curve, and adds its price to those of P and Q."""
    lower, upper = gen[[c.QC1MIN, c.QC2MIN]], gen[[c.QC1MAX, c.QC2MAX]]
    width, along = gen[c.PC2] - gen[c.PC1], gen[c.PG] - gen[c.PC1]
    middle = (lower + upper) @ [width - along, along] / width / 2
    sign, side = (1, upper) if gen[c.QG] > middle else (-1, lower)
    p, q = prices[::2] - prices[1::2] + sign * price * np.array([(side[0] - side[1]) / width, 1])
    return np.maximum([p, -p, q, -q], 0.0)


def _heading(name: str, table: Table) -> str:
    if name.endswith("cost"):
        return "MODEL STARTUP SHUTDOWN NCOST COST..."
    names = [*c.names(name), *_RESULT_COLUMNS.get(name, ()), *_PRICE_COLUMNS[name].values()]
    return " ".join(names[: table.shape[1]])


def _remarks(result: Result, case: Case) -> Iterator[str]:
    """Give the opening comments in ASCII. Python reads an encoding in the first, so it is ours."""
    yield "An AC optimal power flow, solved by peeropf."
    yield f"Cost {result.cost!r} per hour; worst mismatch {result.max_mismatch_pu:.2g} p.u."
    if result.ignored:
        yield f"It lacks a part of its source: {as_flags(result.ignored)!a:.300}"
    if result.outages:
        yield "It is the intact grid of a secure dispatch. LAM_P and LAM_Q count the outages too."
    if result.declared:
        yield "Its loads are those that the buses declared, and not the true ones."
    if result.dc_lines:
        yield "A power flow needs its DC lines switched on: toggle_dcline(mpc, 'on')."
    if any(line.to_tap for line in result.branches):
        yield "Taps at a to end are moved to the from end, and those impedances referred across."
    if case.branch_g is not None:
        yield "The branches' conductances are in GS, and also count in their flows."
    if case.flow_limit == "I":
        yield "The source's ratings bound currents."
    for remark in (f"Source: {case.name}", *(f"Of the source: {w}" for w in case.warnings)):
        yield printable(remark, 300).encode("ascii", "replace").decode()


def _number(value: float) -> str:
    """Write every digit, so that the file reads back exactly. MATLAB too knows `inf` and `nan`."""
    return repr(float(value)).removesuffix(".0")
