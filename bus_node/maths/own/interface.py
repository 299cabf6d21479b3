"""What a method of one's own implements, and how its class is found by name.

All is in per unit, radians and cost per hour.
"""

import importlib
import inspect
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from operator import attrgetter
from typing import Any, ClassVar

from bus_node.errors import InputError
from bus_node.maths.model import BusModel, Circuit, Voltage
from bus_node.maths.settings import FlowLimit

MOST_EXTRA = 64
State = Sequence[float]
"""What one end keeps of a circuit, such as multipliers. Its length never changes."""
View = tuple[Any, ...]
"""One bus's values for the voltages at this end of a circuit and at the far end.

If the method declares extra numbers, those follow as a third item.
"""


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
    options: Mapping[str, Any] = field(default_factory=dict)
    """These are the method's `option_defaults`, and in their place any that the user gave."""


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
    extra: Sequence[Sequence[float]] = ()
    """If the method declares extra numbers, these go with the copy of each circuit."""


class Algorithm(ABC):
    """A round is a `step` at each bus or area, and then an `update` of each circuit between them.

    Both ends of a circuit keep the states of both, and so both run `start` and `update` for each.
    That is how states outlive a crash and are mended, and why those two see nothing private. The
    object itself is made anew after a crash or a change of data.
    """

    option_defaults: ClassVar[Mapping[str, float | str | None]] = {}
    """A user may set these options. One whose default is None is a number."""
    extra_numbers: ClassVar[int] = 0
    """This many numbers travel on each circuit, beside the voltages."""
    mends_state: ClassVar[bool] = True
    """Whether two ends whose states differ, since copies were lost or altered, go on from one."""
    is_for_areas: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def start(circuit: Circuit, settings: Settings) -> Any:
        """The first state of this end of a circuit."""

    @staticmethod
    @abstractmethod
    def update(circuit: Circuit, settings: Settings, state: Any, ours: Any, theirs: Any) -> Any:
        """The next state of this end, from what the two ends found in their last steps."""


class Method(Algorithm):
    """One bus's share of an algorithm. It keeps a `State` of each circuit, and sees two `View`s."""

    def __init__(self, bus: BusModel, settings: Settings) -> None:
        self.bus = bus
        self.settings = settings

    @abstractmethod
    def step(self, states: Sequence[State]) -> Step:
        """Solve the bus's own problem, given a state for each of `self.bus.circuits`."""


GIVEN: dict[str, type[Algorithm]] = {}
"""These classes were given as objects. One from a notebook cannot be imported by name."""


def own_class(name: str) -> type[Algorithm]:
    """Find the class that is named `module:Class`."""
    if name in GIVEN:
        return GIVEN[name]
    module, _, attribute = name.partition(":")
    return class_in(lambda: importlib.import_module(module), attribute, name)


def is_loaded(name: str) -> bool:
    """Tell whether `own_class` would run no code that has not been run."""
    return name in GIVEN or name.partition(":")[0] in sys.modules


def class_in(load: Callable[[], object], attribute: str, name: str) -> type[Algorithm]:
    """`load` gives the module. Whatever goes wrong in that is the user's to fix."""
    try:
        module = load()
    except Exception as error:
        raise InputError(f"method {name}: {type(error).__name__}: {error}") from error
    try:
        return checked_class(attrgetter(attribute)(module), name)
    except AttributeError:
        raise InputError(f"method {name}: its module has no attribute {attribute!r}") from None


def checked_class(found: object, name: str) -> type[Algorithm]:
    if not (isinstance(found, type) and issubclass(found, Algorithm)):
        raise InputError(f"method {name}: not a subclass of peeropf.Method or peeropf.AreaMethod")
    if inspect.isabstract(found):
        raise InputError(f"method {name}: it lacks {', '.join(sorted(found.__abstractmethods__))}")
    if not isinstance(found.extra_numbers, int) or found.extra_numbers not in range(MOST_EXTRA + 1):
        raise InputError(f"method {name}: extra_numbers is a whole number up to {MOST_EXTRA}")
    if not isinstance(options := found.option_defaults, Mapping) or not all(
        isinstance(key, str) and isinstance(x, Real | str | None) for key, x in options.items()
    ):
        raise InputError(
            f"method {name}: option_defaults is a dictionary from name to number, text or None"
        )
    return found
