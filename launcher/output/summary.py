"""The result in a screenful of text. The verdict comes last, where the eye lands."""

import os
import shutil
import sys
import textwrap
from collections import defaultdict
from collections.abc import Iterator

from bus_node.config.tables import fixed_injection
from bus_node.text import printable
from launcher.cases.model.grid import Grid
from launcher.common.streams import to_stderr, to_stdout
from launcher.common.text import fixed, listed, shortened, text_table
from launcher.output import wording
from launcher.output.batteries import schedules
from launcher.output.spreadsheet import period_rows
from launcher.output.units import units_of
from launcher.run.result import Result

MOST_ROWS = 15
"""A longer table is cut to its most telling rows."""
TELLING_ROWS = 8
MOST_IDS = 10
LONGEST_NAME = 24

_LABEL_WIDTH = 10


def print_result(result: Result, grid: Grid, *, as_json: bool) -> None:
    """With JSON the reason also goes to stderr, since a program is probably reading stdout."""
    if not as_json:
        print_summary(result, grid)
        return
    to_stdout(result.to_json() + "\n", encoding="utf-8")
    if not result.solved:
        to_stderr(f"{result.status}: {result.reason}\n")


def print_summary(result: Result, grid: Grid) -> None:
    verdict = f"{printable(result.case)}: {wording.VERDICTS[result.status]}"
    if sys.stdout is not None and sys.stdout.isatty() and not os.environ.get("NO_COLOR"):
        verdict = f"\x1b[1;{32 if result.solved else 31}m{verdict}\x1b[0m"
    parts = [
        "" if result.solved or not result.buses else "The last state, which is NOT a solution:",
        _generators(result, grid),
        _buses(result),
        _branches(result),
        _shed(result),
        _islands(result),
        _periods(result),
        _batteries(result),
        "\n".join([verdict, *_facts(result, grid)]),
    ]
    to_stdout("\n\n".join(filter(None, parts)) + "\n")


def _generators(result: Result, grid: Grid) -> str:
    limits, units = grid.generators_by_row(), units_of(result)
    binding = wording.binding_at(result, "generator")
    shown, title = list(result.generators), "Dispatch"
    if len(shown) > MOST_ROWS:
        title += f": the {TELLING_ROWS} largest of {len(shown)} generators"
        shown = sorted(shown, key=lambda g: -abs(g.p_mw))[:TELLING_ROWS]
    rows = [
        (
            wording.row(g),
            str(g.bus),
            *map(units.number, (g.p_mw, limits[g.row].p_max_mw, g.q_mvar)),
            fixed(g.cost, 2),
            binding.get(g.row, ""),
        )
        for g in shown
    ]
    heads = ("Gen", "Bus", units.real, f"Max {units.real}", units.reactive, "Cost/h", "<At limit")
    return text_table(title, heads, rows)


def _buses(result: Result) -> str:
    binding = wording.binding_at(result, "bus")
    shown, title = list(result.buses), "Buses"
    if len(shown) > MOST_ROWS:
        title += f": the extremes of price and voltage among {len(shown)}"
        by_price = sorted(shown, key=lambda b: b.price_p)
        by_voltage = sorted(shown, key=lambda b: b.vm_pu)
        ends = {b.bus for order in (by_price, by_voltage) for b in (*order[:2], *order[-2:])}
        shown = [b for b in by_price if b.bus in ends]
    rows = [
        (
            str(b.bus),
            printable(b.name, LONGEST_NAME),
            fixed(b.vm_pu, 4),
            *(fixed(x, 2) for x in (b.va_deg, b.price_p, b.price_q)),
            binding.get(b.bus, ""),
        )
        for b in shown
    ]
    heads = ("Bus", "<Name", "V p.u.", "Angle", "Price/MWh", "Price/MVArh", "<At limit")
    return text_table(title, heads, rows)


def _branches(result: Result) -> str:
    binding, units = wording.binding_at(result, "branch"), units_of(result)
    shown, title = [b for b in result.branches if b.row in binding], "Congested lines"
    if len(shown) > MOST_ROWS:
        title += f": the {TELLING_ROWS} heaviest of {len(shown)}"
        shown = sorted(shown, key=lambda b: -abs(b.p_from_mw))[:TELLING_ROWS]
    rows = [
        (
            wording.row(b),
            str(b.from_bus),
            str(b.to_bus),
            *map(units.number, (b.p_from_mw, b.q_from_mvar)),
            "" if b.loading is None else f"{b.loading:.1%}",
            binding[b.row],
        )
        for b in shown
    ]
    heads = ("Branch", "From", "To", units.real, units.reactive, "Loading", "<At limit")
    return text_table(title, heads, rows)


def _shed(result: Result) -> str:
    shown, title = sorted(result.shed, key=lambda row: -row.p_mw), "Load shed"
    if len(shown) > MOST_ROWS:
        shown, title = shown[:TELLING_ROWS], f"{title}: the {TELLING_ROWS} largest of {len(shown)}"
    units = units_of(result)
    rows = [(str(x.bus), *map(units.number, (x.p_mw, x.q_mvar)), fixed(x.cost, 2)) for x in shown]
    return text_table(title, ("Bus", units.real, units.reactive, "Cost/h"), rows)


def _islands(result: Result) -> str:
    shown, title = sorted(result.islands, key=lambda each: each.status == "solved"), "Islands"
    if len(shown) > MOST_ROWS:
        shown, title = shown[:TELLING_ROWS], f"{title}: {TELLING_ROWS} of {len(shown)}"
    rows = [(listed(x.buses), x.status, fixed(x.cost, 2), f"{x.rounds:,}") for x in shown]
    return text_table(title, ("<Buses", "<Status", "Cost/h", "Rounds"), rows)


def _periods(result: Result) -> str:
    units = units_of(result)
    rows = [
        (
            printable(row["period"], LONGEST_NAME),
            row["status"],
            f"{row['rounds']:,}" if "rounds" in row else "",
            fixed(row["cost"], 2),
            units.number(row["generated_mw"]),
            units.number(row.get("storage_mw")),
            *(fixed(row[key], 2) for key in ("price_min", "price_max")),
            units.number(row["shed_mw"] or None),
        )
        for row in period_rows(result)
    ]
    heads = ("<Period", "<Status", "Rounds", "Cost/h", units.real, f"Storage {units.real}")
    return text_table("Periods", (*heads, "Least price", "Most", f"Shed {units.real}"), rows)


def _batteries(result: Result) -> str:
    shown, title, units = schedules(result), "Batteries", units_of(result)
    if len(shown) > MOST_ROWS:
        title += f": the {TELLING_ROWS} of {len(shown)} that earn most"
        shown = sorted(shown, key=lambda each: -each.earned)[:TELLING_ROWS]
    rows = [
        (
            wording.row(last := each.rows[-1]),
            str(last.bus),
            *map(units.number, (each.moved_mwh(-1), each.moved_mwh(1), last.energy_mwh)),
            fixed(each.earned, 2),
        )
        for each in shown
    ]
    energies = (f"{what} {units.real}h" for what in ("Took", "Gave", "Left"))
    return text_table(title, ("Battery", "Bus", *energies, "Earned"), rows)


def _facts(result: Result, grid: Grid) -> Iterator[str]:
    moments = (f"{wording.event(e)} in round {e.round}" for e in result.faults.events)
    events = shortened(moments, MOST_IDS)
    facts = {
        "Reason": result.reason,
        "Cost": None if result.cost is result.total_cost is None else wording.cost(result),
        "Periods": wording.periods(result),
        "AC check": None if wording.in_turn(result) else wording.ac_check(result),
        "Hidden": wording.hiding(result),
        "Loads": wording.true_loads(result, grid.labels),
        "Storage": wording.storage(result),
        "Power": None if result.cost is None else _power(result, grid),
        "Shed": wording.shed(result),
        "Open": _open(result, grid) if result.open_lines else None,
        "Binding": _binding(result, grid),
        "Measures": wording.measures(result),
        "Faults": "; ".join(filter(None, [wording.injected(result), *events])),
        "Mended": wording.mended(result),
        "Run": f"{wording.effort(result)}; {wording.setting(result)}",
    }
    # In a pipe each fact stays on one line, for grep.
    on_screen = sys.stdout is not None and sys.stdout.isatty()
    width = max(shutil.get_terminal_size().columns, 40) if on_screen else sys.maxsize
    for label, fact in facts.items():
        if fact:
            yield textwrap.fill(
                printable(fact, len(fact)),
                width,
                initial_indent=f"  {label:{_LABEL_WIDTH}}",
                subsequent_indent=" " * (2 + _LABEL_WIDTH),
            )


def _power(result: Result, grid: Grid) -> str:
    generated = sum(g.p_mw for g in result.generators)
    load = sum(bus.load_mw for bus in grid.buses.values())
    noise = sum(each.p_mw - each.true_p_mw for each in result.declared)
    lost = sum(b.p_from_mw + b.p_to_mw for b in result.branches)
    shown = units_of(result).p
    fixed_mw = sum(fixed_injection(bus.elements).real for bus in grid.buses.values())
    fed = f" and {shown(fixed_mw)} fixed" if fixed_mw else ""
    served = f"{shown(load + noise)} of {'declared ' if result.declared else ''}load"
    return f"{shown(generated)} generated{fed}, {served}, {shown(lost)} lost in lines"


def _open(result: Result, grid: Grid) -> str:
    names = dict.fromkeys(grid.labels.name("branch", row) or row for row in result.open_lines)
    return ("" if grid.labels.branch else "branch rows ") + listed(names)


def _binding(result: Result, grid: Grid) -> str:
    groups = defaultdict(list)
    for limit in result.binding:
        name, _, element, number, *_ = limit.named(grid.labels).split()
        groups[name, element].append(number)
    parts = []
    for (name, element), ids in groups.items():
        several = element + ("es" if element.endswith(("s", "ch")) else "s")
        if len(ids) > MOST_IDS:
            parts.append(f"{name} of {len(ids)} {several}")
        else:
            parts.append(f"{name} of {element if len(ids) == 1 else several} {', '.join(ids)}")
    return "; ".join(parts)
