"""What a method of one's own implements, and how its class is found by name.

All is in per unit, radians and cost per hour.
"""

import importlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter

from bus_node.errors import InputError
from bus_node.maths.model import BusModel, Circuit, Voltage
from bus_node.maths.settings import FlowLimit

State = Sequence[float]
"""What one end keeps of a circuit, such as multipliers. Its length never changes."""
View = tuple[Voltage, Voltage]
"""One bus's values for the voltages at this end of a circuit and at the far end."""


@dataclass(frozen=True)
class Settings:
    """What every bus knows."""

    flow_limit: FlowLimit
    tolerance: float
    admittance: float
    """This is a typical circuit's. Like the next two, it is right within a factor of 1.4."""
    load: float
    """This is a typical bus's."""
    price: float


@dataclass(frozen=True)
class Step:
    """A bus's answer of one round."""

    voltage: Voltage
    copies: Sequence[Voltage]
    """For each of the bus's circuits, this is its copy of the far end's voltage."""
    outputs: Sequence[complex]
    """Each of its generators gives this p + jq."""
    settled: bool
    """Whether the bus takes this for optimal. That the AC equations hold is tested for it."""
    price: complex = 0j
    """The result reports this price of real and of reactive power."""


class Method(ABC):
    """One bus's share of an algorithm. A round is a `step`, and then an `update` of each circuit.

    Both ends of a circuit keep the states of both, and so both run `start` and `update` for each.
    That is how states outlive a crash and are mended, and why those two see nothing private. The
    object itself is made anew after a crash or a change of data.
    """

    def __init__(self, bus: BusModel, settings: Settings) -> None:
        self.bus = bus
        self.settings = settings

    @staticmethod
    @abstractmethod
    def start(circuit: Circuit, settings: Settings) -> State:
        """The first state of this end of a circuit."""

    @abstractmethod
    def step(self, states: Sequence[State]) -> Step:
        """Solve the bus's own problem, given a state for each of `self.bus.circuits`."""

    @staticmethod
    @abstractmethod
    def update(
        circuit: Circuit, settings: Settings, state: State, ours: View, theirs: View
    ) -> State:
        """The next state of this end, from the two buses' last steps."""


GIVEN: dict[str, type[Method]] = {}
"""These classes were given as objects. One from a notebook cannot be imported by name."""


def own_class(name: str) -> type[Method]:
    """Find the class that is named `module:Class`."""
    if name in GIVEN:
        return GIVEN[name]
    module, _, attribute = name.partition(":")
    return class_in(lambda: importlib.import_module(module), attribute, name)


def class_in(load: Callable[[], object], attribute: str, name: str) -> type[Method]:
    """`load` gives the module. Whatever goes wrong in that is the user's to fix."""
    try:
        found = attrgetter(attribute)(load())
    except Exception as error:
        raise InputError(f"method {name}: {type(error).__name__}: {error}") from error
    return checked_class(found, name)


def checked_class(found: object, name: str) -> type[Method]:
    if not (isinstance(found, type) and issubclass(found, Method)):
        raise InputError(f"method {name}: not a subclass of peeropf.Method")
    if inspect.isabstract(found):
        raise InputError(f"method {name}: it lacks {', '.join(sorted(found.__abstractmethods__))}")
    return found
