"""Branches that close a loop: through phase shifters, or from a bus to itself."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from bus_node.config.tables import Bus, Line
from bus_node.maths.settings import FlowLimit


def unwound(lines: Sequence[Line]) -> tuple[Line, ...]:
    """With whole turns added to the shifts, so that no loop's sum is beyond half a turn.

    The buses never wrap an angle, and would otherwise drive a full turn's worth of power around.
    """
    if math.fsum(abs(line.shift_deg) for line in lines) <= 180:
        return tuple(lines)
    angles = _idle_angles(lines)
    return tuple(_turned(line, angles[line.from_bus] - angles[line.to_bus]) for line in lines)


def _idle_angles(lines: Sequence[Line]) -> dict[int, float]:
    """In degrees, with nothing flowing along a spanning forest."""
    steps = defaultdict(list)
    for line in lines:
        shift = math.remainder(line.shift_deg, 360)
        steps[line.from_bus].append((line.to_bus, -shift))
        steps[line.to_bus].append((line.from_bus, shift))
    angles: dict[int, float] = {}
    for root in steps:
        reached = [] if root in angles else [root]
        angles.setdefault(root, 0.0)
        for bus in reached:
            for far, step in steps[bus]:
                if far not in angles:
                    angles[far] = angles[bus] + step
                    reached.append(far)
    return angles


def _turned(line: Line, lead: float) -> Line:
    """Angle limits lie about the shift as written, or else about its principal value."""
    shift, low, high = line.shift_deg, line.angle_min_deg, line.angle_max_deg
    wanted = shift + 360 * round((lead - shift) / 360)
    turns = wanted - (shift if low <= shift <= high else math.remainder(shift, 360))
    return replace(line, shift_deg=wanted, angle_min_deg=low + turns, angle_max_deg=high + turns)


def with_own_branch(bus: Bus, line: Line, base: float, flow_limit: FlowLimit) -> Bus:
    """A branch from the bus to itself is a shunt, and its rating bounds the voltage."""
    series = 1 / complex(line.r_pu, line.x_pu)
    total = series + complex(line.conductance_pu, line.charging_pu) / 2
    ratio = cmath.rect(line.tap, math.radians(line.shift_deg))
    ends = (total / line.tap**2 - series / ratio.conjugate(), total - series / ratio)
    carried = base * max(abs(end.real if flow_limit == "P" else end) for end in ends)
    room = line.rating_mva / carried if carried else math.inf
    return replace(
        bus,
        shunt_mw=bus.shunt_mw + base * sum(ends).real,
        shunt_mvar=bus.shunt_mvar + base * sum(ends).imag,
        v_max_pu=min(bus.v_max_pu, room if flow_limit == "I" else math.sqrt(room)),
    )
