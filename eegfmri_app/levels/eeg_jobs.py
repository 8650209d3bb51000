"""The jobs that time and clean a run's EEG: all that `--eeg-only` does."""

from dataclasses import dataclass, field, replace

from eegfmri_app.bids.naming import stem
from eegfmri_app.bids.recording import open_recording
from eegfmri_app.bids.records import Pair
from eegfmri_app.config import Settings
from eegfmri_app.errors import AppError
from eegfmri_app.jobs import Job
from eegfmri_app.levels.command import EEG_STEPS, Command
from eegfmri_app.steps.eeg import clean_eeg
from eegfmri_app.steps.pair import clean_scanner_off
from eegfmri_app.steps.timing import time_volumes


@dataclass
class RunJobs:
    """The jobs of one run. Later stages add theirs."""

    pair: Pair
    channels: int
    duration_s: float
    timing: Job | None
    eeg: Job
    later: list[Job] = field(default_factory=list)

    @property
    def all(self) -> list[Job]:
        return [*filter(None, [self.timing]), self.eeg, *self.later]


def without_events(pair: Pair) -> Pair:
    """For steps that do not read the events, so that editing those does not rerun them."""
    bold = pair.bold and replace(pair.bold, events=None)
    eeg = pair.eeg and replace(pair.eeg, events=None, events_sidecar=None)
    return replace(pair, bold=bold, eeg=eeg, events_clock=None)


def plan_eeg(pair: Pair, command: Command, settings: Settings) -> RunJobs:
    assert pair.eeg is not None
    try:
        recording = open_recording(pair.eeg)
        channels, duration_s = len(recording.raw.ch_names), recording.duration_s
    except AppError:  # the first job says what is wrong
        channels, duration_s = 0, 0.0
    name = stem(pair.entities)
    arguments = {
        "pair": without_events(pair),
        "settings": settings.eeg,
        "ignore": sorted(command.ignore & EEG_STEPS),
        "seed": settings.seed,
        "out_dir": command.out_dir,
    }
    mem_gb = 0.4 + 6e-6 * channels * duration_s
    if pair.bold is None:
        eeg = Job(f"{name} EEG", clean_scanner_off, arguments, mem_gb)
        return RunJobs(pair, channels, duration_s, None, eeg)
    timing = Job(
        f"{name} timing",
        time_volumes,
        {"pair": pair, "out_dir": command.out_dir},
        0.35 + 3e-5 * duration_s,
        by_result=True,
    )
    eeg = Job(f"{name} EEG", clean_eeg, {**arguments, "timing": timing}, mem_gb)
    return RunJobs(pair, channels, duration_s, timing, eeg)
