"""The experiment file, as it is written."""

from dataclasses import fields
from typing import Annotated, Any, Literal, cast

from msgspec import Meta, defstruct, field

from bus_node.maths.settings import Mode, Table
from launcher.run.options import OF_HIDING, TABLE_OF, Amount, Options

LEVEL = "level"
"""In a fault's table, or for an option of hiding, this word stands for each level in turn."""

MOST_RUNS = 1_000_000

Level = int | float
Reference = Literal["clean", "ipopt"]
_SOME = Meta(min_length=1)
_SWEPT = Amount | Literal["level"] | None


def _table(name: str, of_method: str | None, **defaults: object) -> Any:
    """The options of one method, or else those of `peeropf solve` that a sweep does not vary."""
    keys = [
        (
            each.name,
            _SWEPT if each.name in OF_HIDING else each.type,
            defaults.get(each.name, each.default),
        )
        for each in fields(Options)
        if TABLE_OF.get(each.name) == of_method and each.name not in ("method", "mode", "seed")
    ]
    return defstruct(name, cast(Any, keys), bases=(Table,), frozen=True)


class SharedOptions(_table("Shared", None, runtime="simulate")):  # type: ignore[misc]
    """For all runs."""

    profile: str | None = None
    """Of a horizon."""


class PaperOptions(_table("OfPaper", "paper")):  # type: ignore[misc]
    """For the runs of the paper's method."""


class ExperimentFile(Table, frozen=True, kw_only=True):
    format: Literal[1] = 1
    cases: Annotated[tuple[str, ...], _SOME]
    methods: Annotated[tuple[str, ...], _SOME] = (Options.method,)
    modes: Annotated[tuple[Mode, ...], _SOME] = (Options.mode,)
    levels: tuple[Level, ...] = ()
    label: str = ""
    """What the levels mean, for the plots."""
    seeds: Annotated[int, Meta(ge=1, le=MOST_RUNS)] | Annotated[tuple[int, ...], _SOME] = 1
    """The seeds themselves, or how many to count from 0."""
    reference: Reference = "clean"
    options: SharedOptions = SharedOptions()
    paper: PaperOptions = PaperOptions()
    faults: tuple[dict[str, Any], ...] = field(default=(), name="fault")
    """Checked once a level has been put in."""
