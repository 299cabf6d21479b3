"""Load that may be shed. To the mathematics it is one more generator, as large as the load."""

from math import inf

from msgspec.structs import replace

from bus_node.config.batteries import with_converters
from bus_node.config.tables import Bus, Cost, Generator


def expanded(bus: Bus) -> Bus:
    """With that generator in place of the price, and with fixed elements netted into the load.

    Only the demand is shed, and it keeps its power factor. Batteries become generators too.
    """
    bus = with_converters(bus)
    if (price := bus.shed_price_per_mwh) is None and not bus.elements:
        return bus
    generators, net = bus.generators, bus.net_load
    if price is not None and bus.load_mw > 0:
        generators += (_stand_in(bus.shed_row, bus.load_mw, price, bus.load_mvar / bus.load_mw),)
    plain = replace(bus, generators=generators, shed_price_per_mwh=None, shed_row=0, elements=())
    return replace(plain, load_mw=net.real, load_mvar=net.imag) if bus.elements else plain


def _stand_in(row: int, mw: float, price: float, q_per_p: float) -> Generator:
    return Generator(row, 0.0, mw, -inf, inf, Cost(polynomial=(price, 0.0)), q_per_p=q_per_p)
