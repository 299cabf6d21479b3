"""What altered copies have to do with a verdict."""

from collections.abc import Mapping

from bus_node.storage.report import BusResult
from bus_node.testbed.faults import Altering, kind_of
from launcher.common.text import listed
from launcher.run.job import Job, RunOutput

RECENT = 0.75
"""Of a run. What was over before this share of its rounds is not what kept it from stopping."""


def disturbance(job: Job, output: RunOutput, results: Mapping[int, BusResult]) -> str | None:
    """Whether the copies of these buses were still being altered late in their run.

    The buses tell where. The launcher knows by which fault.
    """
    since = RECENT * max((result.rounds for result in results.values()), default=0)
    kinds = {
        kind_of(fault): None
        for index, fault in enumerate(job.faults)
        if isinstance(fault, Altering)
        and output.hits.get(index)
        and (fault.until_round is None or fault.until_round >= since)
    }
    # A second attempt counts its rounds anew, so under a fault that lasts, early ones count too.
    recent = 0 if kinds else since
    rows = {row for r in results.values() for row, last in r.mended.items() if last >= recent}
    by = f" ({listed(kinds)})" if kinds else ""
    if rows:
        return (
            f"copies kept arriving altered{by}, so the two ends of branch rows "
            f"{listed(sorted(rows))} had to mend their states again and again"
        )
    return None
