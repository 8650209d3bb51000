"""A subject's region series. States are learned from the whole group."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import fft, signal

from eegfmri_app.analyses.contract import Member
from eegfmri_app.analyses.epochs import wholly_good
from eegfmri_app.analyses.leakage import noise_eeg
from eegfmri_app.analyses.regions import Regions, bold_regions, common_regions, regions_in_both
from eegfmri_app.analyses.runs import each_run
from eegfmri_app.analyses.states import outputs, wording
from eegfmri_app.analyses.states.figures import add_static
from eegfmri_app.analyses.states.runs import StateRun, read_run, windowings
from eegfmri_app.analyses.states.settings import Settings
from eegfmri_app.analyses.strength import PERIOD_S, Strength, strength_by_second
from eegfmri_app.analyses.wording import ABREU
from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.bids.writing import write_arrays
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.report.section import ReportSection
from eegfmri_app.resources.atlases import load_atlas
from eegfmri_app.run import AlignedEeg, AlignedRun
from eegfmri_app.sources.inverse import Inverse
from eegfmri_app.sources.power import filter_arguments
from eegfmri_app.sources.regions import region_kernel
from eegfmri_app.stats.envelopes import orthogonal_envelopes
from eegfmri_app.stats.regions import region_means
from eegfmri_app.steps.inverse import describe_inverse, load_inverse

_LEAST_WINDOW_SAMPLES = 5
_FILTER_MARGIN_S = 0.25


def run_participant(member: Member, settings: Settings) -> None:
    section = ReportSection("states", wording.TITLE, references=[ABREU])
    done = each_run(member.runs, lambda run: _run(member, run, settings, section), section)
    regions = Regions.of(load_atlas(settings.atlas))
    kept, _ = common_regions([regions], {run.name: arrays["covered"] for run, arrays in done})
    runs = [read_run(run, arrays, kept) for run, arrays in done]
    section.add_table(
        pd.DataFrame([{"run": run.name, **_count_windows(run, settings)} for run in runs]),
        "The windows that survive censoring. States are learned from those of the whole group.",
    )
    add_static(section, [runs], regions[kept])
    section.save(member.out_dir, member.entities)


def _run(
    member: Member, run: AlignedRun, settings: Settings, section: ReportSection
) -> dict[str, Any]:
    atlas, eeg, rng = load_atlas(settings.atlas), run.eeg(), member.rng(run.name)
    bold, regions = bold_regions(run, atlas, settings.denoise), Regions.of(atlas)
    inverse = load_inverse(run, eeg, settings.sources)
    labels = atlas.labels_at(inverse.space.positions_mni)
    covered, note = regions_in_both(regions, bold.covered, labels)
    measure = _strength if settings.leakage_correction == "none" else _orthogonal
    electric = measure(eeg, inverse, labels, len(regions), settings.band_hz, rng)
    arrays = vars(regions) | {
        "covered": covered,
        "bold": bold.series,
        "bold_usable": bold.usable,
        "eeg": electric.values,
        "noise": electric.noise,
        "eeg_usable": electric.usable,
    }
    if bold.adjusted is not None:
        arrays["bold_adjusted"] = bold.adjusted
    _count_windows(read_run(run, arrays, covered), settings)
    sidecar = {
        "RepetitionTime": run.tr_s,
        "EEGPeriod": PERIOD_S,
        "BandEdges": settings.band_hz,
        "LeakageCorrection": settings.leakage_correction,
    }
    write_arrays(outputs.SERIES.path(run.out_dir, run.entities), arrays, sidecar)
    section.attention += [f"{run.name}: {note}"] if note else []
    section.methods += [
        describe_inverse(settings.sources, inverse.space),
        bold.description,
        wording.participant_methods(settings, atlas.credit),
    ]
    return arrays


def _count_windows(run: StateRun, settings: Settings) -> dict[str, int]:
    """For each modality; or an error that says why there are too few."""
    counts = {}
    for modality, windowing in windowings(settings).items():
        series, name = run.series[modality], wording.NAMES[modality]
        windows = windowing.of(series)
        if (length := windows.samples.shape[1]) < _LEAST_WINDOW_SAMPLES:
            raise UnsupportedError(
                f"a {name} window of {windowing.length_s:g} s holds {length} samples, and needs "
                f"{_LEAST_WINDOW_SAMPLES}. Lengthen it"
            )
        if len(windows) < (least := max(round(windowing.length_s / windowing.step_s), 2)):
            raise UnsupportedError(
                f"{series.usable.mean():.0%} of its {name} is usable, which leaves {len(windows)} "
                f"windows of {windowing.length_s:g} s, and {least} are needed. Shorten the "
                "windows, or raise most_censored"
            )
        counts[f"{name} windows"] = len(windows)
    return counts


def _strength(
    eeg: AlignedEeg,
    inverse: Inverse,
    labels: Ints,
    regions: int,
    band_hz: tuple[float, float],
    rng: np.random.Generator,
) -> Strength:
    """(seconds, regions) mean strength of each region's sources."""
    found = strength_by_second(eeg, inverse, band_hz, rng, labels >= 0)
    values, noise = (
        region_means(each, labels[labels >= 0], regions) for each in (found.values, found.noise)
    )
    return replace(found, values=values, noise=noise)


def _orthogonal(
    eeg: AlignedEeg,
    inverse: Inverse,
    labels: Ints,
    regions: int,
    band_hz: tuple[float, float],
    rng: np.random.Generator,
) -> Strength:
    """(seconds, regions, regions) orthogonalised envelopes of each region's signed series."""
    kernel, epochs = region_kernel(inverse.kernel, labels, regions), eeg.regular_epochs(PERIOD_S)
    usable = wholly_good(eeg, epochs, _FILTER_MARGIN_S)
    # An envelope varies no faster than its band is wide.
    stride = int(np.clip(eeg.sfreq / (band_hz[1] - band_hz[0]), 1, epochs.length // 12))
    samples = epochs.starts[:, None] + np.arange(0, epochs.length, stride)
    padded = fft.next_fast_len(eeg.good.size)

    def envelopes(data: Floats) -> Floats:
        passing = filter_arguments(band_hz, eeg.sfreq)
        series = (kernel @ data).astype(float)
        series = mne.filter.filter_data(series, eeg.sfreq, **passing, verbose="ERROR")
        analytic = np.stack([signal.hilbert(region, padded)[samples] for region in series], axis=-1)
        return orthogonal_envelopes(analytic) * usable[:, None, None]

    noise = noise_eeg(inverse, eeg.good.size, rng)
    return Strength(envelopes(eeg.data * eeg.good), envelopes(noise), usable)
