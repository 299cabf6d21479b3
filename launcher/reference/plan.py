"""A whole grid as the arrays that an exact area makes of its own buses."""

from msgspec.structs import replace

from bus_node.config.per_unit import buses_of
from bus_node.config.tables import HorizonData
from bus_node.nlp.devices import Plan
from launcher.cases.grid import Grid
from launcher.prepare.split import as_one_service
from launcher.run.options import Options


def plan_for(grid: Grid) -> Plan:
    """Its buses are in the order of the grid, and its generators in that of `grid.generators`."""
    whole, *periods = (as_one_service(each, Options()) for each in (grid, *grid.periods))
    names, hours = (tuple(getattr(x, key) for x in grid.periods) for key in ("period", "hours"))
    ahead = HorizonData(names, hours, (), declared=tuple(periods)) if periods else None
    return Plan(buses_of(replace(whole, ahead=ahead)))
