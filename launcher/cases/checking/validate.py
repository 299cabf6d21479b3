"""Run the checks on a case, in an order in which each can rely on those before it."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from launcher.cases.checking import checks, cost_checks, warnings
from launcher.cases.checking.subject import Subject
from launcher.cases.model.case import Case
from launcher.cases.model.grid import Objective

MOST_ERRORS = 20


@dataclass(frozen=True)
class Validation:
    errors: tuple[str, ...]
    """Up to `MOST_ERRORS` faults, all from the first stage of checks that found any."""
    warnings: tuple[str, ...]
    has_topology: bool
    """Whether bus numbers and statuses are sound enough to find the islands."""


def validate(case: Case, objective: Objective, *, may_shed: bool = False) -> Validation:
    """For the objective `cost`, the case must have a gencost table."""
    subject = Subject(case)
    waived = checks.load_without_generation if may_shed else None
    stages = [checks.FORM, checks.IDENTITY, [each for each in checks.VALUES if each is not waived]]
    with np.errstate(all="ignore"):
        for stage in [*stages, *(cost_checks.STAGES if objective == "cost" else ())]:
            found = (error for check in stage for error in check(subject))
            if errors := tuple(islice(found, MOST_ERRORS)):
                return Validation(
                    errors, case.warnings, stage not in (checks.FORM, checks.IDENTITY)
                )
        stage = (*warnings.NETWORK, warnings.BY_OBJECTIVE[objective])
        doubts = [warning for check in stage for warning in check(subject)]
    return Validation((), (*case.warnings, *doubts), has_topology=True)
