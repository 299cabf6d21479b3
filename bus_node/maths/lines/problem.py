"""A bus's own problem, linearised at its present point. That makes it one small QP.

    minimise    cost + Σ σλ·(u − z) + ρ·(u − z)²/2
    subject to  the balance of P and Q, the voltage band, and generator, flow and angle limits

Its variables are changes: of w and θ, of two for each circuit, and of the generators' outputs.
Costs are divided by the price scale.
"""

from collections.abc import Sequence
from math import exp, log
from typing import Final

from bus_node.maths.bounds import MAX_ANGLE
from bus_node.maths.lines.line import LineEnd
from bus_node.maths.lines.supply import Supply
from bus_node.maths.lines.terms import CircuitTerms
from bus_node.maths.model import BusModel
from bus_node.maths.settings import RunSettings

DAMPING: Final = 1e-4
"""On the generators, as a share of the mean penalty on p. Linear costs need it."""


class LocalProblem:
    def __init__(self, bus: BusModel, lines: Sequence[LineEnd], settings: RunSettings) -> None:
        self._load_p, self._load_q = bus.load.real, bus.load.imag
        self._shunt_p, self._shunt_q = bus.shunt.real, -bus.shunt.imag
        self._lone_penalty = 1 / settings.scales.load
        self._w_min = log(max(bus.v_min, 0.05))
        self._w_max = log(min(max(bus.v_max, 0.05), 5.0))
        self.circuits = [CircuitTerms(line, settings.flow_limit) for line in lines]
        self.supply = Supply(bus.generators, settings.scales.price)

        self.g_w = self.g_t = self.h_ww = self.h_tt = 0.0
        self.leaving_p = self.leaving_q = 0.0
        """Into the circuits and the shunt."""
        self.surplus_p = self.surplus_q = 0.0
        """Of what is supplied over the load and all that leaves."""
        self.w_low = self.w_high = self.theta_low = self.theta_high = 0.0

        self.dw = self.dtheta = self.price_p = self.price_q = self.price_w = 0.0
        """The solver's answer. The prices are the multipliers of the balance and of the band."""

    def penalty_of_lines(self) -> float:
        """How hard they resist a change of the bus's real power, all together."""
        softness = 0.0
        for terms in self.circuits:
            softness += 1 / terms.line.p.penalty
        return 1 / softness if self.circuits else self._lone_penalty

    def linearise(self, w: float, theta: float) -> None:
        square = exp(2 * w)
        leaving_p, leaving_q = self._shunt_p * square, self._shunt_q * square
        g_w = g_t = h_ww = h_tt = penalty = 0.0
        for terms in self.circuits:
            terms.linearise(w, theta)
            g_w += terms.g_w
            g_t += terms.g_t
            h_ww = h_ww + terms.h_ww + terms.limit_ww
            h_tt += terms.h_tt
            leaving_p += terms.flow_p
            leaving_q += terms.flow_q
            penalty += terms.line.p.penalty
        if not self.circuits:
            h_ww = h_tt = penalty = self._lone_penalty

        self.supply.linearise(DAMPING * penalty / max(len(self.circuits), 1))
        g_w += self.supply.pull_w
        self.g_w, self.g_t, self.h_ww, self.h_tt = g_w, g_t, h_ww, h_tt
        self.leaving_p, self.leaving_q = leaving_p, leaving_q
        self.surplus_p = self.supply.total_p - self._load_p - leaving_p
        self.surplus_q = self.supply.total_q - self._load_q - leaving_q
        self.w_low, self.w_high = self._w_min - w, self._w_max - w
        self.theta_low, self.theta_high = -MAX_ANGLE / 2 - theta, MAX_ANGLE / 2 - theta
