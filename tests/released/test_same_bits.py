"""Today's traces and results are those of the second release, run on this same machine."""

import json
import os
import subprocess
import sys

from tests.released import runs

ANSWER = {"cost", "buses", "generators", "branches", "binding", "islands", "open_lines"}
EFFORT = {"rounds", "messages", "bytes", "virtual_seconds", "history", "history_seconds"}
HISTORY = {"history", "history_seconds"}
CORRECTED = {
    # It filled a bus's missing records in from other rounds.
    "rules 1": HISTORY,
    "storm and crash": HISTORY,
    "unreachable": HISTORY,
    # Here it also dropped what a bus had sent before it lost all.
    "lost state": {"history", "messages", "bytes"},
    # It summed different rounds of buses that had heard of a change at different times, and gave
    # a period with no round the history of the one before.
    "switching": {"history"},
    "shedding an island": {"history"},
    "profile in areas": {f"period same: {name}" for name in HISTORY},
    "profile": {f"{how}period same: {name}" for name in HISTORY for how in ("", "with no trace: ")}
    | {"period evening: history"},
    # It ended the run before the two ends of the line had heard that it was closed.
    "closing at rest": ANSWER | EFFORT | {"max_mismatch_pu", "messages.csv", "rounds.csv"},
    # It did not yet suggest areas to lone buses that had run out of rounds.
    "async": {"reason"},
}
"""The fields in which that release was wrong, or said less."""


def test_every_digest_is_that_of_the_second_release(code_of):
    old = code_of("c0085e9")
    environment = os.environ | {"PYTHONPATH": str(old)}
    then = json.loads(subprocess.check_output([sys.executable, runs.__file__], env=environment))
    assert then["code"].startswith(str(old))
    now = runs.all_digests()
    differing = {
        name: fields
        for name, digests in then["digests"].items()
        if (fields := {field for field, due in digests.items() if now[name][field] != due})
    }
    assert differing == CORRECTED
