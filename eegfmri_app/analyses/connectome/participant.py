"""A subject's connectomes, and each run's coupling at every shift of its EEG."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegfmri_app.analyses.connectome import dynamics, outputs, static, wording
from eegfmri_app.analyses.connectome.figures import add_static
from eegfmri_app.analyses.connectome.settings import Settings
from eegfmri_app.analyses.contract import Member
from eegfmri_app.analyses.epochs import wholly_good
from eegfmri_app.analyses.leakage import noise_covariance
from eegfmri_app.analyses.regions import (
    BoldRegions,
    Regions,
    bold_regions,
    common_regions,
    regions_in_both,
)
from eegfmri_app.analyses.runs import each_run
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.writing import write_arrays, write_table
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.report.section import ReportSection
from eegfmri_app.resources.atlases import load_atlas
from eegfmri_app.run import AlignedEeg, AlignedRun
from eegfmri_app.sources.regions import region_kernel
from eegfmri_app.stats.coherence import band_bins, imaginary_coherence, leakage_floor
from eegfmri_app.stats.stimulus import boxcar_stimulus, trial_types
from eegfmri_app.stats.windows import (
    Windows,
    in_samples,
    sliding_windows,
    slow_basis,
    whole_run,
    window_correlations,
)
from eegfmri_app.steps.inverse import describe_inverse, load_inverse

_LEAST_WINDOW_VOLUMES = 5
_MOST_BOXCARS = 20


@dataclass(frozen=True)
class RunSeries:
    """One run, in the regions that it covers."""

    coherence: Floats
    """(bands, volumes, edges)"""
    bold: Floats
    """(volumes, regions)"""
    usable: Bools
    """(volumes,) in both modalities."""
    adjusted_bold: Floats | None = None
    stimulus: Floats | None = None
    """(volumes, terms)"""


def run_participant(member: Member, settings: Settings) -> None:
    section = ReportSection("connectome", wording.TITLE, references=[wording.PAPER])
    runs = each_run(member.runs, lambda run: _run(member, run, settings, section), section)
    done = {run.name: arrays for run, arrays in runs}
    regions = Regions.of(load_atlas(settings.atlas))
    kept, _ = common_regions([regions], {name: run["covered"] for name, run in done.items()})
    subject = static.subject_connectomes(list(done.values()), kept)
    table = static.edge_table(regions[kept], list(settings.bands), [subject])
    write_table(member.path(outputs.EDGES), table, wording.edge_columns(settings))
    counts = [(name, int(run["volumes"]), int(run["windows"])) for name, run in done.items()]
    section.add_table(
        pd.DataFrame(counts, columns=["run", "volumes kept", "windows kept"]),
        "What survives scrubbing in both modalities.",
    )
    similarity = static.similarity(list(settings.bands), [subject], member.rng("similarity"))
    add_static(section, table, regions[kept], similarity)
    section.save(member.out_dir, member.entities)


def _run(
    member: Member, run: AlignedRun, settings: Settings, section: ReportSection
) -> dict[str, Any]:
    atlas, eeg = load_atlas(settings.atlas), run.eeg()
    bold = bold_regions(run, atlas, settings.denoise)
    centres_s = (np.arange(run.volumes) + 0.5) * run.tr_s
    epochs = eeg.epochs(centres_s, max(settings.pooled_s, run.tr_s))
    # One artifact would rule an epoch's few segments.
    usable = bold.usable & wholly_good(eeg, epochs)
    windows = usable_windows(usable, run.tr_s, settings)
    inverse, regions = load_inverse(run, eeg, settings.sources), Regions.of(atlas)
    labels = atlas.labels_at(inverse.space.positions_mni)
    covered, note = regions_in_both(regions, bold.covered, labels)
    kernel = region_kernel(inverse.kernel, labels, len(regions))[covered]
    segment = round(settings.segment_s * eeg.sfreq)
    bins, rng = _bins(eeg, segment, settings), member.rng(run.name)
    coherence = imaginary_coherence(kernel @ eeg.data, epochs.starts, epochs.length, segment, bins)
    series = _series(run, coherence, bold, covered, usable)
    noise = kernel @ noise_covariance(inverse) @ kernel.T
    arrays = run_arrays(series, windows, settings, rng) | vars(regions)
    arrays |= {
        "covered": covered,
        "leakage": leakage_floor(noise, epochs.length, segment, bins, rng),
    }
    sidecar = {
        "Bands": settings.bands,
        "Regions": regions.names[covered],
        "EdgeOrder": "The upper triangle of the regions, row by row.",
    }
    by_volume = {"coherence": coherence.astype(np.float16), "bold": series.bold, "usable": usable}
    write_arrays(outputs.COHERENCE.path(run.out_dir, run.entities), by_volume, sidecar)
    write_arrays(outputs.COUPLING.path(run.out_dir, run.entities), arrays, sidecar)
    section.attention += [f"{run.name}: {note}"] if note else []
    section.methods += [
        describe_inverse(settings.sources, inverse.space),
        bold.description,
        wording.participant_methods(settings, atlas.credit),
    ]
    return arrays


def usable_windows(usable: Bools, tr_s: float, settings: Settings) -> Windows:
    """The windows that survive scrubbing, or an error that says why there are too few."""
    length, step = in_samples(settings.window_s, tr_s), in_samples(settings.step_s, tr_s)
    if length < _LEAST_WINDOW_VOLUMES:
        raise UnsupportedError(
            f"a window of {settings.window_s:g} s holds {length} volumes, and needs "
            f"{_LEAST_WINDOW_VOLUMES}. Lengthen window_s"
        )
    windows = sliding_windows(usable, length, step, settings.most_censored)
    if len(windows) < (least := max(length // step, 2 * settings.bins)):
        raise UnsupportedError(
            f"{usable.sum()} of its {len(usable)} volumes survive scrubbing, which leaves "
            f"{len(windows)} windows of {settings.window_s:g} s, and {least} are needed. "
            "Shorten window_s, or raise most_censored"
        )
    return windows


def run_arrays(
    series: RunSeries, windows: Windows, settings: Settings, rng: np.random.Generator
) -> dict[str, Any]:
    """What the group level needs of a run, by the names that it is stored under."""
    coherence, surviving = series.coherence, len(windows)
    usable, windows = dynamics.ring(windows, len(series.usable))
    shifts = dynamics.even_shifts(int(usable.sum()), settings.shifts)
    correlations = window_correlations(series.bold, windows)
    plain = dynamics.shifted_coupling(
        coherence, correlations, windows, usable, shifts, settings.bins, rng
    )
    arrays = {
        "bold": window_correlations(series.bold, whole_run(series.usable))[0],
        "eeg": coherence[:, series.usable].mean(axis=1),
        "volumes": series.usable.sum(),
        "windows": surviving,
        "shifts": len(shifts),
        **dict(zip(dynamics.MEASURES, plain, strict=True)),
    }
    if series.stimulus is not None and series.adjusted_bold is not None:
        adjusted = dynamics.shifted_coupling(
            dynamics.without_stimulus(coherence, series.stimulus, usable),
            window_correlations(series.adjusted_bold, windows),
            windows,
            usable,
            shifts,
            settings.bins,
            rng,
            slow_basis(series.stimulus, windows),
        )
        arrays |= {f"{m}_adjusted": v for m, v in zip(dynamics.MEASURES, adjusted, strict=True)}
    if settings.scrambles:
        arrays["scrambled"] = dynamics.scrambled_information(
            coherence, correlations, windows, settings.bins, settings.scrambles, rng
        )
    return arrays


def _series(
    run: AlignedRun, coherence: Floats, bold: BoldRegions, covered: Bools, usable: Bools
) -> RunSeries:
    events = run.events()
    if events is None or bold.adjusted is None or bold.stimulus is None:
        return RunSeries(coherence, bold.series[:, covered], usable)
    if len(trial_types(events)) > _MOST_BOXCARS:
        events = events.assign(trial_type="all")
    centres_s = (np.arange(run.volumes) + 0.5) * run.tr_s
    # The EEG follows a stimulus at once, and the BOLD through its response.
    boxcars = boxcar_stimulus(events, centres_s, run.tr_s, trial_types(events))
    stimulus = np.hstack([boxcars, bold.stimulus])
    return RunSeries(
        coherence, bold.series[:, covered], usable, bold.adjusted[:, covered], stimulus
    )


def _bins(eeg: AlignedEeg, segment: int, settings: Settings) -> Bools:
    """(bands, frequencies), without the mains, whose steady phases would pass for coupling."""
    bins = band_bins(segment, eeg.sfreq, list(settings.bands.values()))
    if line_hz := eeg.info["line_freq"]:
        away_bins = np.abs(np.arange(bins.shape[1]) - line_hz * segment / eeg.sfreq)
        bins &= away_bins > 1.5
    for name, used in zip(settings.bands, bins, strict=True):
        if not used.any():
            raise UnsupportedError(
                f"the band {name} holds no frequency under {eeg.sfreq / 2:g} Hz but the mains. "
                "Change its edges"
            )
    return bins
