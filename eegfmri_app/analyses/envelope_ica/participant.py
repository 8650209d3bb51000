"""The participant step: each run's band envelopes, at electrodes and at sources."""

import numpy as np

from eegfmri_app.analyses.contract import Member
from eegfmri_app.analyses.envelope_ica import outputs
from eegfmri_app.analyses.envelope_ica.figures import envelope_figure
from eegfmri_app.analyses.envelope_ica.series import Envelopes, condition
from eegfmri_app.analyses.envelope_ica.settings import Level, Settings
from eegfmri_app.analyses.runs import each_run
from eegfmri_app.bids.writing import write_arrays
from eegfmri_app.report.section import ReportSection
from eegfmri_app.run import AlignedEeg, AlignedRun
from eegfmri_app.sources.power import band_envelope
from eegfmri_app.steps.inverse import describe_inverse, load_inverse, write_band_power


def run_participant(member: Member, settings: Settings) -> None:
    section = ReportSection(outputs.NAME, "Band envelopes for group ICA")
    low, high = settings.envelope_band_hz
    bands = ", ".join(f"{low:g}–{high:g}" for low, high in settings.bands.values())
    section.methods.append(
        f"Hilbert envelopes of the EEG in {bands} Hz were averaged over each volume, cleared of "
        f"outliers by Tukey's fences (k = {settings.tukey_fence:g}; stretches over "
        f"{settings.longest_outlier_s:g} s were kept), filtered to {low:g}–{high:g} Hz and "
        "z-scored."
    )
    each_run(member.runs, lambda run: _analyse(run, settings, section), section)
    section.save(member.out_dir, member.entities)


def _analyse(run: AlignedRun, settings: Settings, section: ReportSection) -> None:
    eeg = run.eeg()
    for level in settings.levels:
        envelopes = _write_envelopes(run, eeg, level, settings, section)
    section.add_figure(
        envelope_figure(envelopes, eeg.by_volume, list(settings.bands)),
        f"{run.name}: the filtered envelopes, averaged over {level}s, with unusable epochs in "
        "grey. A rise in all bands at once is more often an artifact than a rhythm. The "
        "components themselves are in the group's report.",
    )


def _write_envelopes(
    run: AlignedRun, eeg: AlignedEeg, level: Level, settings: Settings, section: ReportSection
) -> Envelopes:
    epochs = eeg.by_volume
    inverse = load_inverse(run, eeg, settings.sources) if level == "source" else None
    values = band_envelope(
        eeg.data,
        eeg.sfreq,
        list(settings.bands.values()),
        epochs.starts / eeg.sfreq,
        epochs.length / eeg.sfreq,
        None if inverse is None else inverse.kernel,
        eeg.good,
    )
    envelopes = condition(values, epochs.usable, eeg.lead, run.tr_s, settings)
    if inverse is not None:
        section.methods.append(describe_inverse(settings.sources, inverse.space))
        for (band, edges_hz), own in zip(
            settings.bands.items(), values[:, eeg.lead :], strict=True
        ):
            write_band_power(outputs.BAND_POWER, run, inverse, band, edges_hz, own, "envelope")
    arrays = {
        **vars(envelopes),
        "usable": epochs.usable,
        "centres_s": epochs.times_s,
        "electrodes": np.array(eeg.info.ch_names),
    }
    sidecar = {
        "Description": "basis (epochs, dimensions) times weights (dimensions, bands, points) gives "
        "the envelopes. centres_s dates each epoch from the first volume's onset.",
        "Bands": settings.bands,
        "PassBand": settings.envelope_band_hz,
    }
    write_arrays(outputs.ENVELOPES.path(run.out_dir, run.entities, level=level), arrays, sidecar)
    return envelopes
