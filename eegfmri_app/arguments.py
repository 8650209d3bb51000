"""The command line's arguments. Imports nothing heavy, so that `--help` is quick."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from eegfmri_app import __version__
from eegfmri_app.analyses.registry import NAMES
from eegfmri_app.errors import UsageError

LEVELS = ("participant", "group")
STEPS = ("gradient", "pulse", "ica", "slicetiming", "physio", "fieldmaps")


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if "required" in message:  # an option that takes a list swallows what follows it
            message += ". Give both folders and the level before any option"
        raise UsageError(f"{message}. See `{self.prog} --help`.")


def whole_number(least: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not (text.isascii() and text.isdigit()) or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(text)

    return number


def _path(text: str) -> Path:
    return Path(text).expanduser().absolute()


def _derivatives(text: str) -> Path:
    name, _, path = text.partition("=")
    if name.lower() != "fmriprep" or not path:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form fmriprep=PATH")
    return _path(path)


def make_parser() -> Parser:
    parser = Parser(
        prog="eegfmri-app",
        usage="%(prog)s BIDS_DIR OUT_DIR {participant,group} [options]",
        description="Clean, align and analyse simultaneous EEG-fMRI.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("bids_dir", type=_path, metavar="BIDS_DIR", help="the raw dataset; it is never written to")
    add("out_dir", type=_path, metavar="OUT_DIR", help="the folder for derivatives and reports")
    add("level", metavar="{participant,group}", help="run participant first, then group")
    _add_choice_of_runs(parser)
    _add_choice_of_work(parser)
    _add_resources(parser)
    add("--version", action="version", version=f"%(prog)s {__version__}")
    add("-v", "--verbose", action="store_true", help="also show Nipype's log, and tracebacks")
    return parser


def _add_choice_of_runs(parser: Parser) -> None:
    add = parser.add_argument_group("choosing runs").add_argument
    labels: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "LABEL"}
    add("--participant-label", "--participant_label", **labels, help="subjects; sub- is optional")
    add("--session-label", "--session_label", **labels, help="visits; ses- is optional")
    add("--task", **labels, help="tasks")
    add("--bids-filter-file", type=_path, metavar="FILE", help="JSON of entities, as for fMRIPrep")
    add("--pairs", type=_path, metavar="FILE.tsv", help="pair, shift or exclude single runs")
    add("--volume-marker", metavar="LABEL", help="the EEG marker that starts each volume")
    add(
        "--skip-bids-validation",
        "--skip_bids_validator",
        "--skip-bids-validator",
        action="store_true",
        help="do not warn of invalid BIDS",
    )


def _add_choice_of_work(parser: Parser) -> None:
    add = parser.add_argument_group("choosing what to do").add_argument
    add(
        "--analyses",
        nargs="+",
        action="extend",
        choices=(*NAMES, "none"),
        metavar="NAME",
        help=f"any of {', '.join(NAMES)}; none stops after preprocessing "
        "(default: all that the data allow)",
    )
    add("--eeg-only", action="store_true", help="clean the EEG and stop")
    add("--dry-run", action="store_true", help="pair the runs, write runs.tsv and stop")
    add(
        "--ignore",
        nargs="+",
        action="extend",
        default=[],
        choices=STEPS,
        metavar="STEP",
        help=f"leave out any of {', '.join(STEPS)}",
    )
    add(
        "--derivatives",
        type=_derivatives,
        metavar="fmriprep=PATH",
        help="use fMRIPrep's BOLD and anatomy",
    )
    add(
        "--head-model",
        choices=("auto", "template", "individual"),
        help="auto, the default, takes the subject's head where the T1w allows",
    )
    add("--output-space", metavar="NAME", help="an MNI template from TemplateFlow")
    add(
        "--negative-control",
        action="store_true",
        help="shift the EEG against the BOLD, and change nothing else",
    )
    add("--config", type=_path, metavar="FILE.toml", help="settings of the methods")
    add("--write-config", action="store_true", help="print all settings as TOML and stop")
    add("--seed", type=whole_number(0), metavar="N", help="seed of all random numbers (default: 0)")
    add(
        "--permutations",
        type=whole_number(19),
        metavar="N",
        help="draws for each null distribution (default: 999)",
    )


def _add_resources(parser: Parser) -> None:
    add = parser.add_argument_group("resources").add_argument
    add(
        "--nprocs",
        "--n_cpus",
        "--n-cpus",
        type=whole_number(1),
        metavar="N",
        help="steps to run at once, each on one thread (default: all cores)",
    )
    add(
        "--mem-mb",
        "--mem_mb",
        type=whole_number(1),
        metavar="N",
        help="memory that they may use together (default: 85%% of what there is)",
    )
    add("-w", "--work-dir", type=_path, metavar="DIR", help="the cache (default: OUT_DIR/work)")
    add("--use-plugin", type=_path, metavar="FILE", help="YAML that names Nipype's SLURM or SGE")
