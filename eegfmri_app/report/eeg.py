"""The report's section on EEG cleaning."""

from collections import Counter
from collections.abc import Collection

import pandas as pd

from eegfmri_app.eeg.cleaning import Cleaning
from eegfmri_app.eeg.signals import Signals
from eegfmri_app.eeg.verdict import Quality
from eegfmri_app.report.eeg_figures import components_figure, spectra_figure, traces_figure
from eegfmri_app.report.section import ReportSection
from eegfmri_app.settings.eeg import EegSettings

_LOWRANK = (
    "a low-rank model of each {repeat} over all channels, fitted after whitening by the EEG's "
    "covariance, with ranks estimated from the data"
)
_GRADIENT = {
    "lowrank": _LOWRANK.format(repeat="volume"),
    "volume": "subtracting a moving average of {window} volumes",
    "slice": "subtracting the mean volume and a moving average of {window} slices",
    "fastr": "subtracting the mean volume, a moving average of {window} slices, and {basis} "
    "principal components of each channel's residual",
}
_PULSE = {
    "lowrank": _LOWRANK.format(repeat="beat"),
    "template": "subtracting a moving average of {window} beats",
    "obs": "fitting an optimal basis set of {basis} components to each channel",
    "adaptive-obs": "fitting an adaptive optimal basis set to each channel",
    "ica-template": "subtracting a moving average of {window} beats within the beat-locked "
    "independent components",
}


def eeg_section(
    signals: Signals,
    cleaning: Cleaning,
    quality: Quality,
    settings: EegSettings,
    ignore: Collection[str],
) -> ReportSection:
    section = ReportSection("eeg", "EEG cleaning", methods=_methods(signals, cleaning, settings))
    section.add_text(" ".join([*_scanner_story(cleaning, ignore), *_rest_story(signals, cleaning)]))
    section.add_table(
        _quality_table(quality),
        "Quality figures. Clean EEG has about 0 dB at the slice harmonics, and under 10% of its "
        "power seems to follow the heartbeat by chance.",
    )
    section.add_figure(
        traces_figure(signals, cleaning),
        "The same seconds before and after cleaning, in the average reference. The scale differs "
        "between panels. The cleaned traces should repeat with neither the slices nor the heart.",
    )
    section.add_figure(
        spectra_figure(cleaning),
        "Spectra of the median channel; the mean heartbeat in a sample of channels; and the heart "
        "rate, where lone spikes are missed, false or premature beats. Bad segments are shaded.",
    )
    if cleaning.ica and cleaning.ica.removed:
        section.add_figure(
            components_figure(cleaning.ica),
            "The largest of the removed components, seen from above with the nose at the top. "
            "Each is scaled to its own peak; red and blue are opposite signs.",
        )
    return section


def _scanner_story(cleaning: Cleaning, ignore: Collection[str]) -> list[str]:
    volumes, beats = cleaning.volumes, cleaning.heartbeats
    if volumes is None:
        story = ["The recording has no gradient artifact to remove."]
    elif cleaning.gradient is None:
        story = ["The gradient artifact was left in, as asked."]
    else:
        story = [
            f"The gradient artifact was removed from {len(volumes.starts)} volumes, counting "
            f"any dummy volumes, by the method {cleaning.gradient.method}."
        ]
    if cleaning.loop_share is not None:
        story.append(f"The wire loops explained {cleaning.loop_share:.0%} of the EEG's power.")
    if beats is None:
        return [*story, "No heartbeats were found, and no pulse artifact was removed."]
    story.append(f"{len(beats.times_s)} heartbeats were found in the {beats.source}.")
    if cleaning.pulse:
        story.append(f"The pulse artifact was removed by the method {cleaning.pulse.method}.")
    elif "pulse" in ignore:
        story.append("Pulse removal was turned off.")
    else:
        story.append("Next to nothing in the EEG is locked to them, so nothing was removed.")
    return story


def _rest_story(signals: Signals, cleaning: Cleaning) -> list[str]:
    bad = ", ".join(f"{name} ({why})" for name, why in cleaning.bad_channels.items())
    story = [f"Interpolated: {bad}." if bad else "No channel is bad."]
    if signals.left_out:
        story.append(f"Left out: {', '.join(signals.left_out)}.")
    if ica := cleaning.ica:
        counts = Counter(ica.removed.values())
        kinds = ", ".join(f"{count} {kind}" for kind, count in counts.items())
        story.append(
            f"ICA removed {len(ica.removed)} of {ica.components} components"
            + (f" ({kinds}), with {ica.variance_share:.0%} of the variance." if kinds else ".")
        )
    return story


def _quality_table(quality: Quality) -> pd.DataFrame:
    def percent(share: float | None) -> float | None:
        return None if share is None else round(100 * share, 1)

    rows = [
        ("Worst slice harmonic (dB)", quality.harmonics_before_db, quality.harmonics_after_db),
        (
            "Beat-locked power (%)",
            percent(quality.beat_locked_before),
            percent(quality.beat_locked_after),
        ),
        ("Channels interpolated (%)", None, percent(quality.channels_lost)),
        ("Time in bad segments (%)", None, percent(quality.time_lost)),
        ("Samples saturated or missing (%)", None, percent(quality.saturated)),
        ("RMS from 1 to 40 Hz (µV)", None, quality.amplitude_v * 1e6),
    ]
    return pd.DataFrame(rows, columns=["Figure", "Before", "After"])


def _methods(signals: Signals, cleaning: Cleaning, settings: EegSettings) -> list[str]:
    methods = [
        f"EEG was filtered to {settings.highpass_hz:g}–{signals.lowpass_hz:g} Hz without phase "
        "shift, and resampled to 250 Hz."
    ]
    if cleaning.gradient:
        how = _GRADIENT[cleaning.gradient.method].format(**settings.gradient.model_dump())
        if settings.gradient.align:
            methods.append("Volume onsets were fitted to a fraction of a sample.")
        methods.append(f"The gradient artifact was removed by {how}.")
        if settings.gradient.noise_cancellation:
            methods.append("Adaptive noise cancellation followed.")
    if cleaning.line_hz:
        methods.append(f"Line noise was removed by a notch at {cleaning.line_hz:g} Hz.")
    if cleaning.loop_share is not None:
        methods.append("Carbon wire loops were regressed out in overlapping windows.")
    if cleaning.pulse and cleaning.heartbeats:
        how = _PULSE[cleaning.pulse.method].format(**settings.pulse.model_dump())
        methods.append(f"Heartbeats were found in the {cleaning.heartbeats.source}.")
        methods.append(f"The pulse artifact was removed by {how}.")
    if cleaning.ica:
        methods.append(
            f"Artifact components ({', '.join(settings.ica.remove)}) were found by extended "
            "Infomax ICA (Picard), and removed by fixed rules on their maps and spectra."
        )
    methods.append(
        "Bad channels were found by their correlation, amplitude and high-frequency noise, and "
        "interpolated by spherical splines. The EEG was set to the average reference, and segments "
        f"with {settings.segment_threshold:g} times the usual amplitude were marked bad."
    )
    return methods
