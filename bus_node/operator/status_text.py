"""A service's status, for a person."""

from bus_node.storage.report import Charge
from bus_node.storage.status import BusStatus, NeighbourStatus, Spending
from bus_node.text import printable


def status_text(status: BusStatus) -> str:
    state = status.state
    summary = f"{state.status} after round {state.rounds} of epoch {state.epoch[0]}"
    if state.time:
        summary += f", since {state.time}"
    load = None if state.load_mw is None else f"{state.load_mw:zg} MW, {state.load_mvar:zg} MVAr"
    if load and status.privacy and status.privacy.load_mw:
        load += ", as declared"
    facts = [
        ("reason", state.reason),
        ("stalled", status.serving and status.stalled and f"waiting for {_stall(status)}"),
        ("problem", status.unwritable and f"{status.unwritable}; its files may be out of date"),
        *(("warning", warning) for warning in status.warnings),
        ("period", status.period),
        ("load", load),
        ("privacy", status.privacy and _spending(status.privacy)),
        ("mismatch", None if state.mismatch_pu is None else f"{state.mismatch_pu:.1e} p.u."),
        *_ranges(status),
        *(
            ("generator", f"row {each.row}: {each.p_mw:z.3f} MW, {each.q_mvar:z.3f} MVAr")
            for each in state.generators
        ),
        *(("battery", _battery(each)) for each in state.storage),
        ("horizon", None if state.total_cost is None else f"own cost {state.total_cost:z.2f}"),
        ("open", ", ".join(f"line {row}" for row in state.lines_out)),
        *(("neighbour", _neighbour(each, status)) for each in status.neighbours if status.serving),
    ]
    head = f"{status.label}: " + (summary if status.serving else f"not served; was {summary}")
    lines = [head, *(f"  {name:<10} {fact}" for name, fact in facts if fact)]
    return "\n".join(printable(line, 1000) for line in lines)


def waiting_text(status: BusStatus) -> str:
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
    loads = load_mw and f"loads within {load_mw:g} MW"
    return f"{' and '.join(each for each in (costs, loads) if each)}, at ε = {epsilon:g}"


def _battery(battery: Charge) -> str:
    power = f"{battery.p_mw:z.3f} MW, {battery.q_mvar:z.3f} MVAr"
    return f"row {battery.row}: {power}; {battery.energy_mwh:z.3f} MWh when this period ends"


def _stall(status: BusStatus) -> str | None:
    if (stall := status.stalled) is None:
        return None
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
    parts.append(f"silent for {neighbour.silent_seconds:.0f} s" if neighbour.silent else "heard")
    if neighbour.problem or not neighbour.connected:
        parts.append(neighbour.problem or "not connected yet")
    if neighbour.refused:
        parts.append(f"{neighbour.refused} messages refused")
    of = f", at our bus {neighbour.of}" if len(status.buses) > 1 else ""
    return f"bus {neighbour.bus}{of}: {'; '.join(parts)}"
