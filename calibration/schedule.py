"""Which studies each analysis is run on. The seeds are fixed here, before any result."""

from collections.abc import Iterable, Sequence

from calibration.plans import PLANS
from calibration.rates import FIRST_FURTHER_SEED, FURTHER_STUDIES, STUDIES, Measured
from calibration.runner import Trial

POWER_STUDIES = 50
MOVEMENT_STUDIES = 100


def _trials(analysis: str, scenarios: Iterable[str], count: int, first: int = 0) -> list[Trial]:
    return [Trial(analysis, name, first + seed) for name in scenarios for seed in range(count)]


def null_trials(analysis: str, studies: int = STUDIES) -> list[Trial]:
    """Half at rest and half with a task, and all at rest too where some null holds only there."""
    plan = PLANS[analysis]
    trials = _trials(analysis, plan.nulls, studies // 2)
    if plan.tests_task or len(plan.nulls) == 1:
        trials += _trials(analysis, plan.nulls[:1], studies)
    return trials


def power_trials(analysis: str, studies: int = POWER_STUDIES) -> list[Trial]:
    return _trials(analysis, PLANS[analysis].effects, studies)


def movement_trials(analysis: str, studies: int = MOVEMENT_STUDIES) -> list[Trial]:
    scenarios = ("movement", "movement-papers") if PLANS[analysis].tests_coupling else ()
    return _trials(analysis, scenarios, studies)


def further_trials(tests: Sequence[Measured]) -> list[Trial]:
    """For the tests that fired too often, shared evenly among the scenarios of their null."""
    trials = []
    for test in tests:
        if test.needs_further:
            count = -(-FURTHER_STUDIES // len(test.by_null))
            trials += _trials(test.analysis, test.by_null, count, FIRST_FURTHER_SEED)
    return trials
