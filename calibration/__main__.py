"""Run the calibration study, or go on with it, and print its tables."""

import argparse
import sys
from pathlib import Path

from calibration import real_noise, schedule, tables
from calibration.ledger import Ledger
from calibration.plans import PLANS
from calibration.rates import STUDIES, Measured, measure, movement_rates
from calibration.runner import fast_harness, run_trials

_STAGES = {
    "null": schedule.null_trials,
    "power": schedule.power_trials,
    "movement": schedule.movement_trials,
}
_ALL_STAGES = (*_STAGES, "further", "real-noise")


def _arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m calibration", description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("build/calibration"), help="results")
    parser.add_argument("--analyses", nargs="+", choices=PLANS, default=list(PLANS))
    parser.add_argument(
        "--stages",
        nargs="*",
        choices=_ALL_STAGES,
        default=_ALL_STAGES,
        help="with none, only print the tables",
    )
    parser.add_argument(
        "--any-version",
        action="store_true",
        help="also count the studies that were run before the code last changed",
    )
    return parser.parse_args(argv)


def _measured(analyses: list[str], ledger: Ledger) -> list[Measured]:
    return [test for name in analyses for test in measure(name, ledger.rows(name))]


def _simulate(analyses: list[str], stages: list[str], ledger: Ledger) -> None:
    with fast_harness(analyses, ledger.folder / "cache") as harness:
        for stage, trials in _STAGES.items():
            if stage in stages:
                print(f"Running the {stage} studies", file=sys.stderr)
                run_trials(harness, (t for name in analyses for t in trials(name)), ledger)
        if "null" in stages:
            # An analysis leaves a test out where a study has too little for it.
            for studies in range(STUDIES + 10, 2 * STUDIES, 10):
                tests = _measured(analyses, ledger)
                short = {test.analysis for test in tests if test.verdict == "too few studies"}
                if not short:
                    break
                more = (t for name in sorted(short) for t in schedule.null_trials(name, studies))
                run_trials(harness, more, ledger)
        if "further" in stages:
            print("Running further seeds for the tests that fired too often", file=sys.stderr)
            run_trials(harness, schedule.further_trials(_measured(analyses, ledger)), ledger)


def main(argv: list[str] | None = None) -> int:
    """Returns 0 only if every calibrated test of the chosen analyses has passed."""
    arguments = _arguments(argv)
    ledger, analyses = Ledger(arguments.folder, arguments.any_version), arguments.analyses
    if set(arguments.stages) - {"real-noise"}:
        _simulate(analyses, arguments.stages, ledger)
    tests = _measured(analyses, ledger)
    print(tables.rate_table(tests), end="\n\n")
    print(
        tables.movement_table({n: movement_rates(n, ledger.rows(n)) for n in analyses}), end="\n\n"
    )
    if "real-noise" in arguments.stages:
        if real_noise.DATA.is_dir():
            print(real_noise.real_noise_table(arguments.folder / "real"))
        else:
            print(f"No real data in {real_noise.DATA}; set EEGFMRI_TEST_DATA.", file=sys.stderr)
    complete = {test.analysis for test in tests} == set(analyses)
    return int(not complete or any(t.calibrated and t.verdict != "passes" for t in tests))


if __name__ == "__main__":
    sys.exit(main())
