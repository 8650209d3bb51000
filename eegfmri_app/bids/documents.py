"""JSON and TOML, as people save them."""

import json
import logging
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from eegfmri_app.bids.limits import DOCUMENT_MB
from eegfmri_app.bids.text import read_text
from eegfmri_app.errors import DataError, UsageError

logger = logging.getLogger(__name__)

_STRING = r'("(?:[^"\\\n]|\\.)*")'
_COMMENT = re.compile(_STRING + r"|//[^\n]*|/\*.*?\*/|^[ \t]*#[^\n]*", re.DOTALL | re.MULTILINE)
_LAST_COMMA = re.compile(_STRING + r"|,(?=\s*[}\]])")
_ODD_SPACE = re.compile(_STRING + "|[\xa0\u200b\u202f\u3000]")
_HINTS = (
    (r"[“”„‘’]", "Use straight quotes."),
    (r"[=:]\s*-?\d+,\d", "Write decimals with a point."),
    (r"[=:]\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b", "Write true or false, in lower case."),
    (r"\\", "Write paths with / in place of \\."),
)


def read_json(path: Path, vital: Collection[str] | None = None) -> dict[str, Any]:
    """The JSON object in a file. Comments and trailing commas, which change no value, may stay.

    A key that is repeated with another value is an error if it is among `vital` (in lower case;
    by default all are). Otherwise the last value counts.
    """

    def once_each(items: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in items:
            if key in found and found[key] != value:
                clash = f"{path} gives {key!r} twice, as {found[key]!r:.40} and {value!r:.40}."
                if vital is None or key.casefold() in vital:
                    raise DataError(f"{clash} Remove one of them.")
                logger.info("%s The last one counts.", clash)
            found[key] = value
        return found

    text = read_text(path, DOCUMENT_MB)
    if not text.strip():
        raise DataError(f"{path} is empty. Fill it in, or remove it.")
    # Python writes NaN and Infinity for what is unknown, though JSON has no such numbers.
    decoder = json.JSONDecoder(
        object_pairs_hook=once_each, parse_constant=lambda _: None, strict=False
    )
    try:
        try:
            content = decoder.decode(text)
        except json.JSONDecodeError:
            content = decoder.decode(
                _blank(_LAST_COMMA, _blank(_COMMENT, _blank(_ODD_SPACE, text)))
            )
    except json.JSONDecodeError as error:
        where = _at_line(text, error.lineno)
        raise DataError(f"{path} is not valid JSON: {error.msg} {where}") from error
    except (RecursionError, ValueError) as error:
        raise DataError(f"{path} is nested too deeply, or holds an endless number.") from error
    if not isinstance(content, dict):
        raise DataError(f"{path} must hold a JSON object {{...}}, but holds {content!r:.40}.")
    return content


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a settings file."""
    try:
        text = read_text(path, DOCUMENT_MB)
        return tomllib.loads(_blank(_ODD_SPACE, text))
    except DataError as error:
        raise UsageError(str(error)) from error
    except RecursionError as error:
        raise UsageError(f"{path} is nested too deeply to be a settings file.") from error
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"\(at line (\d+)", str(error))
        where = _at_line(text, int(found[1]) if found else text.count("\n") + 1)
        cause = str(error).partition(" (at ")[0]
        raise UsageError(
            f"{path} is not valid TOML: {cause} {where} Settings are written `name = value`, "
            "with text in quotes, and notes after a #."
        ) from error


def _blank(pattern: re.Pattern[str], text: str) -> str:
    """Put spaces for what matches outside of strings, so that lines keep their numbers."""
    return pattern.sub(lambda found: found[1] or re.sub(r"[^\n]", " ", found[0]), text)


def _at_line(text: str, number: int) -> str:
    line = text.split("\n")[number - 1].strip()
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), None)
    return f"at line {number}, {line[:80]!r}. {hint or 'Mend that line, or the one before.'}"
