"""A service's status in words, as `peeropf-bus status` prints it."""

from bus_node.folder.report import StateResult, after_outages
from bus_node.folder.status import BusStatus, NeighbourStatus, Spending
from bus_node.rows import ControlRow, GeneratorRow, Limit, LineFlow, StorageRow
from bus_node.text import amount, between, printable

MOST_LIMITS = 20
_ASSUMED = ", assumed: the forecast does not reach it"
_PRICE_UNITS = (
    (("v_", "tap_"), "p.u./h"),
    (("angle_", "shift_"), "degree/h"),
    (("q_", "capability"), "MVArh"),
    (("flow", "thermal"), "MVAh"),
)
_After = list[tuple[int, StateResult]]


def status_text(status: BusStatus) -> str:
    state, last = status.state, status.last_answer
    summary = f"{state.status} after round {state.rounds} of epoch {state.epoch[0]}"
    if state.time:
        summary += f", since {state.time}"
    powers = (x.p_mw for rows in (state.generators, state.storage, state.lines) for x in rows)
    size = max(map(abs, (state.load_mw or 0.0, *powers)))
    load = state.load_mw is not None and _pq(state.load_mw, state.load_mvar or 0.0, size, "zg")
    if load and status.privacy and status.privacy.load_mw:
        load += ", as declared"
    after, mismatch = after_outages(state), state.worst_mismatch_pu
    limits = ((n, x) for n, own in [(0, state), *after] for x in own.binding or ())
    priced = [_limit(each) + _after(n) for n, each in limits if round(each.price or 0.0, 2)]
    total = None if state.total_cost is None else f"own cost {state.total_cost:z.2f}"
    unlisted = len(priced) - MOST_LIMITS
    closed = (each for each in state.lines if each.row not in state.lines_out)
    facts = [
        ("reason", state.reason),
        ("stalled", status.serving and status.stalled and f"waiting for {_stall(status)}"),
        ("problem", status.unwritable and f"{status.unwritable}; its files may be out of date"),
        *(("warning", warning) for warning in status.warnings),
        ("held", status.held and f"updates wait until {status.held}"),
        ("answered", state.status == "running" and last and f"{last.status}, at {last.time}"),
        ("period", status.period and status.period + _ASSUMED * state.assumed),
        ("load", load),
        ("privacy", status.privacy and _spending(status.privacy)),
        ("set-points", state.serves_declared_load and "for the declared load, not the true one"),
        ("mismatch", None if mismatch is None else f"{mismatch:.1e} p.u."),
        *_ranges(status),
        *(("generator", _generator(each, after, size)) for each in state.generators),
        *(("battery", _battery(each, size)) for each in state.storage),
        *(("control", _control(each, status)) for each in state.controls),
        ("horizon", not status.outages and total),
        ("outages", status.outages and total and f"{status.outages}; {total} with what they shed"),
        *(("line", _line(x, status, after, size)) for x in closed),
        *(("limit", each) for each in priced[:MOST_LIMITS]),
        ("limit", unlisted > 0 and f"and {unlisted} more with a price"),
        ("open", ", ".join(f"line {row}" for row in state.lines_out)),
        *(("neighbour", _neighbour(each, status)) for each in status.neighbours if status.serving),
    ]
    head = f"{status.label}: " + (summary if status.serving else f"not served; was {summary}")
    lines = [head, *(f"  {name:<10} {fact}" for name, fact in facts if fact)]
    return "\n".join(printable(line, 1000) for line in lines)


def waiting_text(status: BusStatus) -> str:
    if status.held and status.state.status != "running":
        return f"updates wait until {status.held}"
    silent = [
        _neighbour(each, status) for each in status.neighbours if each.silent and not each.open
    ]
    others = _stall(status) or ("the other buses" if status.neighbours else "the answer")
    return f"round {status.state.rounds}: waiting for {'; '.join(silent) or others}"


def _spending(own: Spending) -> str:
    draws = "1 draw has" if own.draws == 1 else f"{own.draws:,} draws have"
    return (
        f"hides {hidden(own.cost_per_mwh, own.load_mw, own.epsilon)}; {draws} spent ε = "
        f"{own.spent:g} in total, and at most {own.most_on_one:g} on one cost or load"
    )


def hidden(cost_per_mwh: float | None, load_mw: float | None, epsilon: float) -> str:
    costs = cost_per_mwh and f"costs within {cost_per_mwh:g} per MWh"
    loads = load_mw and f"loads within {amount(load_mw, form='g')}"
    return f"{' and '.join(each for each in (costs, loads) if each)}, at ε = {epsilon:g}"


def priced_at(limit: str, price: float) -> str:
    units = (unit for words, unit in _PRICE_UNITS if limit.startswith(words))
    return f"{price:,.2f}/{next(units, 'MWh')}"


def _limit(own: Limit) -> str:
    share = ", at this end" if own.element == "branch" else ""
    return f"{own.limit} of {own.element} {own.id}: {priced_at(own.limit, own.price or 0)}{share}"


def _after(outage: int) -> str:
    return f" after outage {outage}" if outage else ""


def _generator(unit: GeneratorRow, after: _After, size: float) -> str:
    outputs = [x.p_mw for _, state in after for x in state.generators if x.row == unit.row]
    span = outputs and f"; {between(min(outputs), max(outputs), 'W', 'z.3f', size)} after outages"
    return f"row {unit.row}: {_pq(unit.p_mw, unit.q_mvar, size)}{span or ''}"


def _line(line: LineFlow, status: BusStatus, after: _After, size: float) -> str:
    start = f" from bus {line.bus}" if status.area else ""
    loading = "" if line.loading is None else f"; {line.loading:.1%} of its rating"
    own = ((x.loading, n) for n, state in after for x in state.lines if x.row == line.row)
    if worst := max((each for each in own if each[0]), default=None):
        loading += f"; at worst {worst[0]:.1%}{_after(worst[1])}"
    flow = _pq(line.p_mw, line.q_mvar, size)
    return f"row {line.row}{start} to bus {line.neighbour}: {flow}{loading}"


def _control(control: ControlRow, status: BusStatus) -> str:
    end = f" at bus {control.bus}" if status.area else ""
    return f"line {control.row}{end}: tap {control.tap:.4f}, shift {control.shift_deg:z.2f} degrees"


def _battery(battery: StorageRow, size: float) -> str:
    energy = f"{amount(battery.energy_mwh, 'Wh', size=size)} when this period ends"
    return f"row {battery.row}: {_pq(battery.p_mw, battery.q_mvar, size)}; {energy}"


def _pq(mw: float, mvar: float, size: float, form: str = "z.3f") -> str:
    return f"{amount(mw, 'W', form, size)}, {amount(mvar, 'VAr', form, size)}"


def _stall(status: BusStatus) -> str | None:
    if (stall := status.stalled) is None:
        return None
    if stall.apart:
        return f"buses {' and '.join(map(str, stall.apart))}, whose clocks or periods differ"
    if stall.links_away == 1:
        return f"bus {stall.towards}, which is silent"
    return f"a silent bus {stall.links_away} links away, beyond bus {stall.towards}"


def _ranges(status: BusStatus) -> list[tuple[str, str]]:
    buses = [each.bus for each in status.buses.values() if each.bus]
    if not buses:
        return []

    def span(name: str) -> str:
        values = [getattr(bus, name) for bus in buses]
        return " to ".join(dict.fromkeys(f"{end:z.4f}" for end in (min(values), max(values))))

    prices = f"{span('price_p')} /MWh, {span('price_q')} /MVArh"
    return [("voltage", f"{span('vm_pu')} p.u."), ("price", prices)]


def _neighbour(neighbour: NeighbourStatus, status: BusStatus) -> str:
    parts = ["all lines to it are open"] if neighbour.open else []
    quiet = "unheard" if neighbour.connected and neighbour.problem else "silent"
    parts.append(f"{quiet} for {neighbour.silent_seconds:.0f} s" if neighbour.silent else "heard")
    if neighbour.problem or not neighbour.connected:
        parts.append(neighbour.problem or "not connected yet")
    if neighbour.refused:
        parts.append(f"{neighbour.refused} messages refused")
    of = f", at our bus {neighbour.of}" if len(status.buses) > 1 else ""
    return f"bus {neighbour.bus}{of}: {'; '.join(parts)}"
