"""The participant step: each run's spectra, epoch by epoch."""

import numpy as np

from eegfmri_app.analyses.contract import Member
from eegfmri_app.analyses.runs import each_run
from eegfmri_app.analyses.spectral_ica import outputs
from eegfmri_app.analyses.spectral_ica.figures import spectrogram_figure
from eegfmri_app.analyses.spectral_ica.settings import Settings
from eegfmri_app.analyses.spectral_ica.spectra import channel_spectra
from eegfmri_app.bids.writing import write_arrays
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.report.section import ReportSection
from eegfmri_app.run import AlignedRun

LEAST_EPOCHS = 20


def run_participant(member: Member, settings: Settings) -> None:
    section = ReportSection(outputs.NAME, "Spectra for group ICA")
    section.methods.append(
        f"Each EEG channel was z-scored and cut into epochs of {settings.epoch_s:g} s, whose power "
        f"spectra were taken from 0 to {settings.highest_hz:g} Hz."
    )
    each_run(member.runs, lambda run: _analyse(run, settings, section), section)
    section.save(member.out_dir, member.entities)


def _analyse(run: AlignedRun, settings: Settings, section: ReportSection) -> None:
    eeg = run.eeg()
    first = -int(eeg.lead * run.tr_s / settings.epoch_s)
    numbers = np.arange(first, int(run.volumes * run.tr_s / settings.epoch_s + 1e-6))
    epochs = eeg.epochs((numbers + 0.5) * settings.epoch_s, settings.epoch_s)
    if (usable := epochs.usable[numbers >= 0].sum()) < LEAST_EPOCHS:
        raise UnsupportedError(
            f"It has {usable} usable epochs of {settings.epoch_s:g} s, and "
            f"{LEAST_EPOCHS} are needed. Shorten `epoch_s`."
        )
    if settings.highest_hz >= eeg.sfreq / 2:
        raise UnsupportedError(
            f"Its EEG is sampled at {eeg.sfreq:g} Hz, so it has no spectrum at "
            f"{settings.highest_hz:g} Hz. Lower `highest_hz`."
        )
    frequencies_hz = np.fft.rfftfreq(epochs.length, 1 / eeg.sfreq)
    frequencies_hz = frequencies_hz[frequencies_hz <= settings.highest_hz + 1e-9]
    power = channel_spectra(eeg.data, eeg.good, epochs.starts, epochs.length, len(frequencies_hz))
    arrays = {
        "power": power,
        "usable": epochs.usable,
        "centres_s": epochs.times_s,
        "frequencies_hz": frequencies_hz,
        "electrodes": np.array(eeg.info.ch_names),
    }
    sidecar = {
        "Description": "Power as a share of each channel's variance over the run. centres_s "
        "dates each epoch from the first volume's onset.",
        "EpochLength": settings.epoch_s,
    }
    write_arrays(outputs.SPECTRA.path(run.out_dir, run.entities), arrays, sidecar)
    section.add_figure(
        spectrogram_figure(power, epochs, frequencies_hz),
        f"{run.name}: power averaged over electrodes, against its median at each frequency, "
        "with unusable epochs in grey. Upright stripes are more often artifacts than rhythms. "
        "The components themselves are in the group's report.",
    )
