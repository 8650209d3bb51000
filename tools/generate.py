"""Write the files that are made from the code's own tables: `make generated`."""

import argparse
import json
import pkgutil
from importlib import import_module
from pathlib import Path
from typing import Any

from eegfmri_app import __version__, config
from eegfmri_app.analyses import finished, registry, results
from eegfmri_app.arguments import LEVELS, make_parser
from eegfmri_app.bids import outputs as preprocessed
from eegfmri_app.bids.naming import Output
from eegfmri_app.report.section import SECTION
from eegfmri_app.settings.base import Section

ROOT = Path(__file__).resolve().parent.parent
_MARK = "<!-- `make generated` writes all below this line. -->\n"
_NO_INPUT = ("help", "version", "write_config")
_FILES = ("bids_dir", "bids_filter_file", "pairs", "config", "use_plugin")
_LEAST = {"seed": 0, "permutations": 19, "nprocs": 1, "mem_mb": 1}


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _head(title: str, *columns: str) -> list[str]:
    return ["", title, "", _row(*columns), _row(*["---"] * len(columns))]


def _flags() -> list[argparse.Action]:
    return [action for action in make_parser()._actions if action.dest != "help"]


def _help(action: argparse.Action) -> str:
    return str(action.help).replace("%%", "%")


def settings_tables() -> str:
    lines = _head("## Command line", "argument", "meaning")
    for action in _flags():
        names = ", ".join(f"`{name}`" for name in action.option_strings or [action.metavar])
        lines.append(_row(names, _help(action)))
    lines += _head("## Top of the file", "setting", "default", "meaning")
    defaults, table = config.defaults(), ""
    for path, value, about in config.walk(defaults):
        if not isinstance(value, Section):
            name = path.removeprefix(f"{table}.")
            late = table and name in config.group_only(getattr(defaults, table))
            default = "unset" if value is None else f"`{config.toml_value(value)}`"
            lines.append(_row(f"`{name}`", default, about + " *Group only.*" * bool(late)))
        elif "." not in path:
            table = path
            lines += _head(f"## `[{table}]`", "setting", "default", "meaning")
    return "\n".join(lines) + "\n"


def _table_of(module: Any) -> list[Output]:
    return [value for value in vars(module).values() if isinstance(value, Output)]


def output_tables() -> str:
    names = [module.name for module in pkgutil.iter_modules(preprocessed.__path__)]
    stages = [_table_of(import_module(f"{preprocessed.__name__}.{name}")) for name in names]
    shared = [results.TESTS, finished.RECORD, SECTION]
    tables = {
        "## Preprocessing": [o for stage in stages for o in stage],
        "## Every analysis": shared,
    }
    tables |= {f"## `{n}`": _table_of(registry.module(n, "outputs")) for n in registry.NAMES}
    lines = []
    for title, table in tables.items():
        lines += _head(title, "file", "holds")
        for output in sorted(table, key=lambda output: output.folder):
            folder = f"{output.folder}/" if output.folder else ""
            lines.append(_row(f"`{folder}*_{output.name}`", output.holds))
    lines += _head("## Columns of `tests.tsv`", "column", "meaning")
    lines += [_row(f"`{name}`", meaning) for name, meaning in results.COLUMNS.items()]
    return "\n".join(lines) + "\n"


def _boutiques_input(action: argparse.Action) -> dict[str, Any]:
    names = {"out_dir": "output_dir", "level": "analysis_level"}  # as BIDS Apps call them
    name = names.get(action.dest, action.dest)
    entry: dict[str, Any] = {
        "id": name,
        "name": name.replace("_", " "),
        "description": _help(action),
        "type": "File" if action.dest in _FILES else "Flag" if action.nargs == 0 else "String",
        "value-key": f"[{name.upper()}]",
        "optional": bool(action.option_strings),
    }
    if action.option_strings:
        entry["command-line-flag"] = next(s for s in action.option_strings if s.startswith("--"))
    if action.dest in _LEAST:
        entry |= {"type": "Number", "integer": True, "minimum": _LEAST[action.dest]}
    if action.nargs == "+":
        entry["list"] = True
    if choices := LEVELS if action.dest == "level" else action.choices:
        entry["value-choices"] = list(choices)
    return entry


def boutiques_descriptor() -> str:
    inputs = [_boutiques_input(action) for action in _flags() if action.dest not in _NO_INPUT]
    descriptor = {
        "name": "eegfmri-app",
        "tool-version": __version__,
        "schema-version": "0.5",
        "description": make_parser().description,
        "command-line": " ".join(["eegfmri-app", *(entry["value-key"] for entry in inputs)]),
        "inputs": inputs,
        "output-files": [
            {
                "id": "outputs",
                "name": "derivatives and reports",
                "path-template": "[OUTPUT_DIR]",
            }
        ],
        "tags": {"domain": ["neuroinformatics", "eeg", "fmri"], "bids": True},
    }
    return json.dumps(descriptor, indent=2) + "\n"


def generated() -> dict[Path, str]:
    """What each file should hold. A page keeps its text above the mark."""
    files = {ROOT / "boutiques" / "eegfmri-app.json": boutiques_descriptor()}
    for name, tables in (("settings", settings_tables()), ("outputs", output_tables())):
        path = ROOT / "docs" / f"{name}.md"
        files[path] = path.read_text(encoding="utf-8").partition(_MARK)[0] + _MARK + tables
    return files


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
