"""What a served bus brings into a period, beyond its files: from its past, and from its meters."""

from msgspec import Struct
from msgspec.structs import replace

from bus_node.config.columns import Column, Period
from bus_node.config.in_force import LIMITS, LOADS
from bus_node.config.tables import Generator, ServiceConfig, Storage

_OTHER_END = {key: LIMITS[place ^ 1] for place, key in enumerate(LIMITS)}


class Carried(Struct, frozen=True, omit_defaults=True):
    energies_mwh: dict[int, tuple[float, float]] = {}
    """By row, the `energy_mwh` in `bus.toml`, and what has become of it by the period's start."""
    before_mw: dict[int, float] = {}
    """By row, the outputs of ramped generators in the period before, where they are known."""
    stated: tuple[Column, ...] = ()
    """The values of `bus.toml` that the operator has stated in this period."""

    def with_readings(self, forecast: Period, written: ServiceConfig) -> Period:
        """What was stated in the period wins over its forecast."""
        values = {column: x for column, x in forecast.items() if column not in self.stated}
        buses = {bus.number: bus for bus in written.buses}
        generators = {each.row: each for bus in written.buses for each in bus.generators}
        for key, number in self.stated:
            if key in LOADS and number in buses:  # Nor is it scaled.
                values[Column(key, number)] = getattr(buses[number], key)
            elif key in LIMITS and (other := Column(_OTHER_END[key], number)) in values:
                nearer = min if "max" in key else max
                values[other] = nearer(values[other], getattr(generators[number], key))
        return values

    def applied(self, config: ServiceConfig) -> ServiceConfig:
        """Begin a horizon with these energies and outputs."""
        assert config.ahead is not None
        buses = (
            replace(
                bus,
                storage=tuple(map(self._charged, bus.storage)),
                generators=tuple(map(self._running, bus.generators)),
            )
            for bus in config.buses
        )
        ahead = replace(config.ahead, before_mw=self.before_mw)
        return replace(config, buses=tuple(buses), ahead=ahead)

    def _charged(self, battery: Storage) -> Storage:
        written, energy = self.energies_mwh.get(battery.row, (None, 0.0))
        return replace(battery, energy_mwh=energy) if written == battery.energy_mwh else battery

    def _running(self, generator: Generator) -> Generator:
        is_current = Column("output_mw", generator.row) in self.stated
        return generator if is_current else replace(generator, output_mw=None)
