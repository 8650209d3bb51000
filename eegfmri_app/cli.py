"""The `eegfmri-app` command."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eegfmri_app.arguments import LEVELS, make_parser
from eegfmri_app.errors import (
    AppError,
    MissingInputError,
    OutputError,
    UnknownLevelError,
    UsageError,
)
from eegfmri_app.levels.terminal import WarningHandler, warn

if TYPE_CHECKING:
    from eegfmri_app.levels.command import Command

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)
_PARTICIPANT_ONLY = (
    "bids_filter_file",
    "pairs",
    "volume_marker",
    "ignore",
    "derivatives",
    "head_model",
    "output_space",
)
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    prepare_environment()
    try:
        return _run(words)
    except AppError as error:
        if {"-v", "--verbose"} & set(words):
            logging.exception("Traceback of the error below")
        warn(f"Error: {error}")
        return error.exit_code
    except KeyboardInterrupt:
        warn("Interrupted. The same command goes on from here.")
        return _INTERRUPTED


def prepare_environment() -> None:
    """Must come before NumPy, Matplotlib and Nipype are imported. Cluster jobs inherit it."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    os.environ.update(NIPYPE_NO_ET="1", NO_ET="1", MPLBACKEND="Agg")
    if not os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111 (a user may have no home)
        import atexit
        import shutil
        import tempfile

        home = tempfile.mkdtemp(prefix="eegfmri-app-")
        atexit.register(shutil.rmtree, home, ignore_errors=True)
        for name in ("MPLCONFIGDIR", "_MNE_FAKE_HOME_DIR"):
            os.environ.setdefault(name, home)


def _run(words: list[str]) -> int:
    parser = make_parser()
    if "--write-config" in words:
        for action in parser._get_positional_actions():
            action.required = False
    arguments = parser.parse_args(words)
    if arguments.write_config:
        from eegfmri_app.config import as_toml, changed, defaults

        print(as_toml(changed(defaults(), _changes(arguments), "The settings")), end="")
        return 0
    try:
        return _run_level(arguments)
    except PermissionError as error:
        is_input = Path(error.filename or "").is_relative_to(arguments.bids_dir)
        kind = MissingInputError if is_input else OutputError
        raise kind(
            f"There is no permission to open {error.filename}. Check the rights to it, and to the "
            "folders above it."
        ) from error


def _run_level(arguments: argparse.Namespace) -> int:
    _check(arguments)
    logging.basicConfig(format="%(levelname)s: %(message)s", handlers=[WarningHandler()])
    command = _command(arguments)
    if arguments.level == "participant":
        from eegfmri_app.levels.participant import participant_level

        return participant_level(command)
    from eegfmri_app.levels.group import group_level

    if given := [name for name in _PARTICIPANT_ONLY if getattr(arguments, name)]:
        flags = ", ".join("--" + name.replace("_", "-") for name in given)
        logging.warning("Only the participant level reads %s; run it again to apply them.", flags)
    return group_level(command)


def _check(arguments: argparse.Namespace) -> None:
    if arguments.level not in LEVELS:
        raise UnknownLevelError(f"The level {arguments.level!r} is not participant or group.")
    if not arguments.bids_dir.is_dir():
        raise MissingInputError(f"{arguments.bids_dir} is not a folder. Give the dataset's root.")
    if arguments.out_dir.exists() and not arguments.out_dir.is_dir():
        raise OutputError(f"{arguments.out_dir} is a file. Give a folder for the outputs.")
    analyses = set(arguments.analyses or ())
    if "none" in analyses and len(analyses) > 1:
        raise UsageError("--analyses none cannot be combined with the name of an analysis.")
    if arguments.eeg_only and (analyses - {"none"} or arguments.negative_control):
        raise UsageError("--eeg-only stops before --analyses and --negative-control apply.")
    if arguments.level == "group" and (arguments.eeg_only or arguments.dry_run):
        raise UsageError("--eeg-only and --dry-run belong to the participant level.")


def _changes(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings that the user gave. Flags win over the file."""
    from eegfmri_app.config import read_changes

    changes = read_changes(arguments.config)
    for name in ("seed", "permutations"):
        if getattr(arguments, name) is not None:
            changes[name] = getattr(arguments, name)
    if arguments.head_model:
        changes["head"] = changes.get("head", {}) | {"model": arguments.head_model}
    return changes


def _command(arguments: argparse.Namespace) -> "Command":
    from eegfmri_app.bids.derivative import check_apart
    from eegfmri_app.bids.selection import Selection
    from eegfmri_app.levels.command import Command

    work_dir = arguments.work_dir or arguments.out_dir / "work"
    check_apart(arguments.bids_dir, arguments.out_dir, "output folder")
    check_apart(arguments.bids_dir, work_dir, "work folder")
    named = arguments.analyses and tuple(name for name in arguments.analyses if name != "none")
    return Command(
        bids_dir=arguments.bids_dir,
        out_dir=arguments.out_dir,
        work_dir=work_dir,
        selection=Selection(
            arguments.participant_label,
            arguments.session_label,
            arguments.task,
            arguments.bids_filter_file,
            arguments.pairs,
            arguments.volume_marker,
        ),
        changes=_changes(arguments),
        analyses=named,
        eeg_only=arguments.eeg_only,
        dry_run=arguments.dry_run,
        ignore=frozenset(arguments.ignore),
        fmriprep_dir=arguments.derivatives,
        output_space=arguments.output_space,
        negative_control=arguments.negative_control,
        nprocs=arguments.nprocs,
        mem_mb=arguments.mem_mb,
        plugin_file=arguments.use_plugin,
        validate=not arguments.skip_bids_validation,
        verbose=arguments.verbose,
    )
