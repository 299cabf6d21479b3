"""The devices at a bus, each in a folder of its own. `Devices` is the one list of them."""

from functools import cache
from importlib import import_module
from types import ModuleType
from typing import get_args

from msgspec import field
from msgspec.structs import fields

from bus_node.devices.control.table import Control
from bus_node.devices.generator.table import Device, Generator
from bus_node.devices.storage.table import Storage
from bus_node.maths.settings import Table
from bus_node.schema import Row


class Devices(Table, frozen=True, kw_only=True):
    """The devices of one bus. A field here gives a new kind its tables, columns and updates."""

    generators: tuple[Generator, ...] = field(default=(), name="generator")
    storage: tuple[Storage, ...] = ()
    controls: tuple[Control, ...] = field(default=(), name="control")

    def other_devices(self) -> list[Device]:
        """List the devices that are not generators."""
        return [device for name in OTHER_DEVICES for device in getattr(self, name)]


DEVICES: dict[str, type[Row]] = {each.name: get_args(each.type)[0] for each in fields(Devices)}
"""The table of each kind of device, by the field of a bus that holds them."""
OTHER_DEVICES = [name for name, table in DEVICES.items() if issubclass(table, Device)]


@cache
def modules_named(name: str) -> list[ModuleType]:
    """Import the `model` or the `check` from the folder of each kind of device."""
    return [import_module(f"..{name}", table.__module__) for table in DEVICES.values()]
