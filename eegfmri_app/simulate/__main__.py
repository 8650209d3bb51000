"""`python -m eegfmri_app.simulate DIR` writes a raw BIDS study with planted answers."""

import argparse
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from eegfmri_app.errors import AppError, UsageError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m eegfmri_app.simulate", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a folder that is empty or does not exist")
    add("--subjects", type=int, default=6, help="default: 6, the fewest for a p under 0.05")
    add("--volumes", type=int, default=200, help="in each run (default: 200)")
    add("--tr", type=float, default=2.0, help="repetition time in seconds (default: 2)")
    add("--channels", type=int, choices=(32, 64), default=64, help="electrodes (default: 64)")
    add("--uncoupled", action="store_true", help="EEG and BOLD share nothing but the task")
    add("--seed", type=int, default=0, help="default: 0")
    add("--nprocs", type=int, default=2, help="subjects to make at once (default: 2)")
    return parser


def _simulate(arguments: argparse.Namespace) -> None:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    from eegfmri_app.simulate.raw import write_description, write_subject
    from eegfmri_app.simulate.study import Study

    root = arguments.folder
    if root.exists() and (not root.is_dir() or any(root.iterdir())):
        raise UsageError(f"{root} is not an empty folder. Give a new one.")
    counts_fit = min(arguments.subjects, arguments.nprocs, arguments.seed + 1) >= 1
    if not (counts_fit and arguments.volumes >= 20 and 0.5 <= arguments.tr <= 5):
        raise UsageError(
            "Give at least 1 subject and process, 20 volumes, a TR of 0.5 to 5 s and a seed >= 0."
        )
    study = Study(
        subjects=arguments.subjects,
        volumes=arguments.volumes,
        tr_s=arguments.tr,
        channels=arguments.channels,
        coupled=not arguments.uncoupled,
        seed=arguments.seed,
    )
    with ProcessPoolExecutor(arguments.nprocs) as pool:
        made = pool.map(partial(write_subject, root, study), range(1, study.subjects + 1))
        for count, _ in enumerate(made, 1):
            print(f"Simulated subject {count} of {study.subjects}", flush=True)
    write_description(root, study)
    print(f"Study: {root}")


def main(argv: Sequence[str] | None = None) -> int:
    try:
        _simulate(_parser().parse_args(argv))
    except AppError as error:
        print(f"Error: {error}", file=sys.stderr)
        return error.exit_code
    return 0


if __name__ == "__main__":
    sys.exit(main())
