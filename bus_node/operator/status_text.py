"""A bus's status, for a person."""

from bus_node.storage.status import BusStatus, NeighbourStatus


def status_text(status: BusStatus) -> str:
    state = status.state
    summary = f"{state.status} after round {state.rounds} of epoch {state.epoch[0]}"
    lines = [f"bus {status.bus}: " + (summary if status.serving else f"not served; was {summary}")]
    if state.reason:
        lines.append(f"  reason     {state.reason}")
    if state.bus is not None:
        if state.mismatch_pu is not None:
            lines.append(f"  mismatch   {state.mismatch_pu:.1e} p.u.")
        lines.append(f"  voltage    {state.bus.vm_pu:.4f} p.u.")
        lines.append(f"  price      {state.bus.price_p:z.4f} /MWh, {state.bus.price_q:z.4f} /MVArh")
    for each in state.generators:
        lines.append(f"  generator  row {each.row}: {each.p_mw:z.3f} MW, {each.q_mvar:z.3f} MVAr")
    if status.serving:
        lines += [f"  neighbour  {_neighbour(each)}" for each in status.neighbours]
    return "\n".join(lines)


def _neighbour(neighbour: NeighbourStatus) -> str:
    parts = [f"silent for {neighbour.silent_seconds:.0f} s" if neighbour.silent else "heard"]
    if neighbour.problem or not neighbour.connected:
        parts.append(neighbour.problem or "not connected yet")
    if neighbour.refused:
        parts.append(f"{neighbour.refused} messages refused")
    return f"bus {neighbour.bus}: {'; '.join(parts)}"
