"""Printing text that may hold names from the dataset. Imports nothing heavy."""

import logging
import os
import sys
from pathlib import Path
from typing import TextIO


def say(text: str, file: TextIO | None = None) -> None:
    """Print without control characters, which could drive the terminal."""
    shown = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    try:
        print(shown, file=file, flush=True)
    except BrokenPipeError:  # a reader such as `head` has seen enough, and the work goes on
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), (file or sys.stdout).fileno())


def warn(text: str) -> None:
    say(text, sys.stderr)


class WarningHandler(logging.Handler):
    """Shows what the lower layers log."""

    def emit(self, record: logging.LogRecord) -> None:
        warn(self.format(record))
