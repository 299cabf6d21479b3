"""The fields of `Options` as flags, with their types and defaults."""

import functools
from collections.abc import Callable
from dataclasses import Field, fields
from inspect import Parameter, signature
from typing import Annotated, Any, get_type_hints

from typer import Option

from launcher.run.options import KEY_OF, OF_A_HORIZON, OF_AREAS, OF_HIDING, Options

Command = Callable[..., None]

OF_THE_BUSES = (
    *KEY_OF,
    "objective",
    "ignore",
    *OF_AREAS,
    "shed_price",
    "time_zone",
    *OF_A_HORIZON,
    *OF_HIDING,
)
"""What goes into the buses' configs. The other options concern the launcher."""

_TYPES = get_type_hints(Options) | {"areas": str | None, "ignore": list[str]}
"""Typer takes neither constraints nor unions."""


def with_flags(*names: str, **defaults: object) -> Callable[[Command], Command]:
    """Show typer these flags in place of a command's `options`, which is then made from them.

    A keyword names a flag too, and gives it another default than that of `Options`.
    """
    flags = [
        Parameter(
            field.name,
            Parameter.KEYWORD_ONLY,
            default=defaults.get(field.name, field.default),
            annotation=Annotated[_TYPES[field.name], _flag(field)],
        )
        for field in fields(Options)
        if field.name in (*names, *defaults)
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def from_flags(**given: Any) -> None:
            if ":" in given.get("method", ""):
                from launcher.prepare.own_method import method_named

                given["method"] = method_named(given["method"])
            options = Options(**{flag.name: given.pop(flag.name) for flag in flags})
            command(options=options, **given)

        own = signature(command)
        shown = [each for each in own.parameters.values() if each.name != "options"]
        from_flags.__signature__ = own.replace(parameters=shown + flags)  # type: ignore[attr-defined]
        return from_flags

    return decorate


def _flag(field: Field[Any]) -> Any:
    names = filter(None, [field.metadata["flag"]])
    metavar = "NAME" if _TYPES[field.name] == list[str] else None
    return Option(*names, help=field.metadata["help"], metavar=metavar)
