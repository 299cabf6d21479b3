"""What the live page says beside its map: of the bus that was clicked, and of all together."""

from collections.abc import Iterator
from typing import Any

from bus_node.config.tables import Line, fixed_injection
from bus_node.operator.status_text import status_text
from bus_node.text import printable
from launcher.common.text import fixed
from launcher.output.units import Units
from launcher.run.result import Result
from launcher.watch.overview import Overview


def totals(overview: Overview, units: Units) -> list[tuple[str, str]]:
    """Their figures are blank until there is an answer."""
    result, known = overview.period(0)[0], overview.state == "solved"
    periods = {printable(x.period, 20) for x in overview.look.statuses.values() if x.period}
    figures = {
        "Generation": units.p(sum(each.p_mw for each in result.generators)),
        "Lost in lines": units.p(sum(x.p_from_mw + x.p_to_mw for x in result.branches)),
        "Lowest price": fixed(min((each.price_p for each in result.buses), default=None), 2),
        "Highest price": fixed(max((each.price_p for each in result.buses), default=None), 2),
    }
    rows = [(name, figure if known else "…") for name, figure in figures.items()]
    return rows + [("Period", period) for period in periods if len(periods) == 1]


def bus_panel(
    overview: Overview, period: int, number: int, units: Units, answered: bool
) -> dict[str, Any]:
    """Unless it has `answered`, the bus has no figures that are worth showing."""
    look, result = overview.look, overview.period(period)[0]
    key, name = look.job.owners[number], printable(overview.grid.buses[number].name)
    written = next(each for each in look.written[key].buses if each.number == number)
    facts = list(_answer(result, number, units)) if answered else []
    facts += _loads(overview, period, number, units, (written.load_mw, written.load_mvar))
    status = look.statuses.get(key) if key in look.alive else None
    return {
        "number": number,
        "title": f"Bus {number}" + (f": {name}" if name else ""),
        "load": [written.load_mw, written.load_mvar],
        "facts": facts,
        "lines": [
            _line(overview, period, number, line, units if answered else None)
            for line in look.written[key].lines
            if number in (line.from_bus, line.to_bus)
        ],
        "service": "area" if look.written[key].area else "bus",
        "status": status_text(status) if status else "no sign of life",
    }


def _answer(result: Result, number: int, units: Units) -> Iterator[str]:
    for bus in (each for each in result.buses if each.bus == number):
        yield f"Price {fixed(bus.price_p, 2)} per MWh, at {fixed(bus.vm_pu, 3)} p.u."
    for generator in (each for each in result.generators if each.bus == number):
        yield f"Generator {generator.row} gives {units.p(generator.p_mw)}"
    for battery in (each for each in result.storage if each.bus == number):
        verb = "takes" if units.number(battery.p_mw).startswith("-") else "gives"
        power = f"{verb} {units.p(abs(battery.p_mw))}"
        yield f"Battery {battery.row} {power}"
        yield f"It then holds {units.p(battery.energy_mwh)}h"
    for shed in (each for each in result.shed if each.bus == number):
        yield f"It sheds {units.p(shed.p_mw)}"


def _loads(
    overview: Overview, period: int, number: int, units: Units, written: tuple[float, float]
) -> Iterator[str]:
    result, grid = overview.period(period)
    bus = grid.buses[number]
    if written != (bus.load_mw, bus.load_mvar):
        yield f"Its profile makes the load {units.pq(bus.load_mw, bus.load_mvar)}"
    for declared in (each for each in result.declared if each.bus == number):
        yield f"It declares a load of {units.pq(declared.p_mw, declared.q_mvar)}"
    if fed := fixed_injection(bus.elements):
        yield f"Fixed generation gives {units.pq(fed.real, fed.imag)}"


def _line(
    overview: Overview, period: int, number: int, line: Line, units: Units | None
) -> dict[str, Any]:
    own, far = overview.look.results.get(number), line.from_bus + line.to_bus - number
    told = own and (own.periods[period] if period < len(own.periods) else own)
    out = line.open or (told is not None and line.row in told.lines_out)
    name = printable(overview.grid.buses[far].name, 14) if far in overview.grid.buses else ""
    sent = next((x.p_mw for x in told.lines if x.row == line.row), None) if told else None
    flow = ""
    if out:
        flow = ": open"
    elif units and sent is not None:
        flow = f": {units.p(abs(sent))} {'in' if sent < 0 else 'out'}"
    return {"row": line.row, "open": out, "text": f"Line {line.row}, {name or f'bus {far}'}{flow}"}
