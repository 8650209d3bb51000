"""Which analyses can run, as far as headers, tables and the atlases at hand tell."""

from collections.abc import Sequence

from eegfmri_app.analyses import registry
from eegfmri_app.analyses.finished import why_not
from eegfmri_app.config import Settings
from eegfmri_app.errors import MissingInputError
from eegfmri_app.settings.base import Section
from eegfmri_app.stats.signflip import too_few_subjects
from eegfmri_app.steps.survey import RunSurvey


def check_resources(settings: Section) -> None:
    """Raise now if an analysis's atlas or network templates cannot be had."""
    if atlas := getattr(settings, "atlas", None):
        from eegfmri_app.resources.atlases import load_atlas

        load_atlas(atlas)
    if templates := getattr(settings, "templates", None):
        from eegfmri_app.resources.networks import load_networks

        load_networks(templates)


def _reasons(name: str, runs: Sequence[RunSurvey], settings: Settings) -> list[str | None]:
    """For each pair that can run, or could once its files are fetched: why `name` cannot."""
    analysis, reasons = registry.load(name), []
    for run in runs:
        if run.pair.bold and run.pair.eeg and run.row.status in ("ready", "missing"):
            duration_s = (run.pair.bold.volumes or float("inf")) * run.pair.bold.tr_s
            reasons.append(why_not(analysis, settings.of(name), duration_s, run.has_task))
    return reasons


def describe_support(names: Sequence[str], runs: Sequence[RunSurvey], settings: Settings) -> str:
    lines = ["Analyses:"]
    for name in names:
        reasons = _reasons(name, runs, settings)
        why = "; ".join(dict.fromkeys(filter(None, reasons)))
        count = f"{reasons.count(None)} of {len(reasons)} paired runs"
        lines.append(f"  {name:<14}{count}" + f" (a run is left out where {why})" * bool(why))
    subjects = {run.pair.entities["sub"] for run in runs if run.pair.bold and run.pair.eeg}
    if subjects and too_few_subjects(len(subjects)):
        lines.append(f"Group tests need 6 subjects to reach p < 0.05; {len(subjects)} have pairs.")
    return "\n".join(lines)


def require_support(names: Sequence[str], runs: Sequence[RunSurvey], settings: Settings) -> None:
    """Raise if an analysis that was asked for by name has no run at all."""
    for name in names:
        reasons = _reasons(name, runs, settings)
        if reasons and all(reasons):
            raise MissingInputError(
                f"No selected run supports the analysis {name}: "
                f"{'; '.join(dict.fromkeys(filter(None, reasons)))}. Leave it out of --analyses."
            )
