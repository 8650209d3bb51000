"""The analyses that exist. Each has a folder of its name, with `_` for `-`."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eegfmri_app.analyses.contract import Analysis
    from eegfmri_app.settings.base import Section

NAMES = ("power", "task", "spectral-ica", "envelope-ica", "networks", "states", "connectome", "hrf")


def module(name: str, part: str) -> ModuleType:
    """Imported only on demand, so that the command starts quickly."""
    return import_module(f"eegfmri_app.analyses.{name.replace('-', '_')}.{part}")


def settings_class(name: str) -> "type[Section]":
    return module(name, "settings").Settings


def load(name: str) -> "Analysis":
    return module(name, "analysis").ANALYSIS
