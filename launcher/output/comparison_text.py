"""A comparison, for a person."""

from launcher.common.text import counted, fixed, text_table
from launcher.reference.comparison import Comparison, Difference

_QUANTITIES = {
    "p_mw": "real output, MW",
    "q_mvar": "reactive output, MVAr",
    "energy_mwh": "stored energy, MWh",
    "vm_pu": "voltage, p.u.",
    "va_deg": "angle, degrees",
    "price_p": "price, per MWh",
    "price_q": "price, per MVArh",
}
_REMARKS = {
    "optimal": "",
    "inaccurate": "solved to reduced accuracy",
    "infeasible": "infeasible, which proves that the case is",
    "failed": "the solver failed",
}


def as_text(comparison: Comparison) -> str:
    peers, theirs, bound = comparison.peers, comparison.central, comparison.bound
    outcome = peers.reason or f"solved in {counted(peers.rounds, 'round')}"
    answers = [
        (f"peers ({peers.method})", peers.cost, None, outcome),
        (f"central ({theirs.solver})", theirs.cost, comparison.cost_gap, theirs.reason or "solved"),
        (f"lower bound ({bound.kind})", bound.cost, comparison.bound_gap, _REMARKS[bound.status]),
    ]
    span = f"over {comparison.hours:g} h" if comparison.hours else "per hour"
    rows = [
        (name, fixed(cost, 2), "" if share is None else f"{share:+.1e}", remark)
        for name, cost, share, remark in answers
    ]
    costs = text_table(f"Cost of {comparison.case}", ("<", span, "peers' gap", "<"), rows)
    differences = text_table(
        "Largest differences, peers minus central",
        ("<", "difference", "<at"),
        [
            (_QUANTITIES[column], f"{worst.amount:+.2g}", _place(worst))
            for column, worst in comparison.differences.items()
        ],
    )
    return "\n\n".join(filter(None, (costs, differences))) + "\n"


def _place(difference: Difference) -> str:
    when = "" if difference.period is None else f", in period {difference.period}"
    return f"{difference.element} {difference.id}{when}"
