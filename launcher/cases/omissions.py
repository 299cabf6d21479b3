"""Refuse to solve another grid than the source describes, unless `--ignore` allows it."""

from collections.abc import Iterable, Iterator

from bus_node.errors import InputError
from launcher.cases.checking.subject import Subject
from launcher.cases.checking.warnings import spare_references
from launcher.cases.model import columns as c
from launcher.cases.model.case import Case, Omission, labels_of, origin_of
from launcher.cases.model.storage import PS, QS, STATUS
from launcher.common.text import listed


def omissions_of(case: Case, *, horizon: bool = False, periods: int = 1) -> Iterator[Omission]:
    """Find all that such a run would leave out. The case's bus numbers must be sound."""
    yield from (each for each in origin_of(case).omissions if horizon or not each.in_a_horizon)
    if (case.bus[:, c.BUS_TYPE] == c.REF).sum() > 1:
        yield from (Omission("VA", words) for words in spare_references(Subject(case)))
    if horizon:
        return
    table, labels = case.storage, labels_of(case)
    units = table if table is not None and table.ndim == 2 and table.shape[1] > STATUS else ()
    if any(row[STATUS] > 0 and (row[PS] or row[QS]) for row in units):
        yield Omission("storage", "storage gives or takes power, but counts only with --horizon")
    rows = (battery.generator or 0 for battery in labels.storage)
    running = [labels.name("gen", row) for row in rows if case.gen[row - 1, c.GEN_STATUS] > 0]
    if running and periods > 1:
        words = "could discharge in every period, since only --horizon keeps count of its energy"
        yield Omission("max_e_mwh", f"{listed(running)} {words}")


def allowed(case: Case, omissions: Iterable[Omission], ignore: Iterable[str]) -> tuple[str, ...]:
    """Give their names, or raise one `InputError` for all that `ignore` does not name."""
    found, named = list(omissions), {name.lower().removeprefix("mpc.") for name in ignore}
    if refused := [each for each in found if each.name.lower() not in named]:
        raise InputError(
            f"{origin_of(case).source}: {'; '.join(each.words for each in refused)}. To solve it"
            f" all the same, add {as_flags(each.name for each in refused)}"
        )
    return tuple(each.name for each in found)


def as_flags(names: Iterable[str]) -> str:
    return " ".join(f"--ignore {name}" for name in names)
