"""Put an experiment's runs into words, for a terminal."""

from collections.abc import Sequence

from bus_node.maths.registry import is_own, method_traits
from bus_node.text import printable
from launcher.common.text import text_table
from launcher.experiments.columns import Row
from launcher.experiments.estimates import FLOOR, SERIES, estimates
from launcher.experiments.plan import Plan

REFERENCES = {"clean": "a run without faults", "ipopt": "Ipopt's optimum"}


def overview(plan: Plan, rows: Sequence[Row]) -> str:
    shapes = {"rounds": ",.0f", "steps": ",.0f", plan.clock: ",.3f", "messages": ",.0f"}
    shapes["cost_gap"] = ".1e"
    lines = []
    for records in zip(*(estimates(rows, plan.axes, x) for x in shapes), strict=True):
        keys = [printable(str(records[0][key])) for key in (*SERIES, *plan.axes)]
        means = [(x["estimate"], shapes[x["measure"]]) for x in records]
        cells = ["-" if mean is None else format(mean, shape) for mean, shape in means]
        cells[-1] = cells[-1].replace(f"{FLOOR:.1e}", f"<{FLOOR:.0e}")
        lines.append([*keys, "{runs_solved} of {runs}".format(**records[0]), *cells])
    title = f"Effort per solved run, and the cost gap of all runs to {REFERENCES[plan.reference]}."
    effort = (x.replace("_", " ").capitalize() for x in shapes)
    return text_table(title, ("<Case", "<Method", "<Mode", *plan.axes, "Solved", *effort), lines)


def caveats(plan: Plan, rows: Sequence[Row]) -> list[str]:
    """A fault that an axis at 0 may have switched off is not worth a warning."""
    blind = dict.fromkeys(row["case"] for row in rows if not row["reference_cost"])
    found = [f"{printable(case)} has no reference cost, and so no cost gap" for case in blind]
    if idle := sum(1 for row in rows if row["never_fired"] and all(row[x] for x in plan.axes)):
        found.append(f"in {idle} of {len(rows)} runs a fault never fired: see `never_fired`")
    if any(method_traits(row["method"]).algorithm for row in rows):
        menders = dict.fromkeys(
            x["method"] for x in rows if x["mended_lines"] and is_own(x["method"])
        )
        found += [
            f"{printable(x)} mended its state, as no baseline does: see `mends_state`"
            for x in menders
        ]
    talkers = dict.fromkeys(row["method"] for row in rows if row["extra_numbers"])
    return found + [f"{printable(x)} sent more than voltages: see `extra_numbers`" for x in talkers]
