"""From an aligned run to band power and BOLD at the same places."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import nibabel as nib
import numpy as np

from eegfmri_app.analyses.bold import load_bold
from eegfmri_app.analyses.hrf import outputs
from eegfmri_app.analyses.hrf.hammerstein import Search
from eegfmri_app.analyses.hrf.series import RunSeries, align, standardised
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.analyses.hrf.task import task_terms
from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.run import AlignedEeg, AlignedRun
from eegfmri_app.sources.inverse import channel_covariance
from eegfmri_app.sources.power import band_power
from eegfmri_app.stats.regions import region_means
from eegfmri_app.steps.inverse import load_inverse, write_band_power


@dataclass(frozen=True)
class RunInputs:
    sources: RunSeries
    regions: RunSeries
    """Means of power and of BOLD over the covered sources of each of the atlas's regions."""
    covered: Bools
    """(sources,) which have BOLD."""
    task_terms: Floats | None
    """(volumes, terms) the stimulus model, where the run has events."""
    electrodes: tuple[str, ...]
    """Those that make the sensor input."""
    denoising: str

    def adjusted(self) -> "RunInputs":
        if self.task_terms is None:
            return self
        nuisance = np.hstack([self.sources.nuisance, self.task_terms])
        return replace(
            self,
            sources=replace(self.sources, nuisance=nuisance),
            regions=replace(self.regions, nuisance=nuisance),
        )


def read_run(run: AlignedRun, settings: Settings, labels: Ints, n_regions: int) -> RunInputs:
    """Also writes the run's source band power. `labels` gives each source's region, or -1.

    Raises `UnsupportedError` if too little of the run is usable for the folds.
    """
    eeg = run.eeg()
    inverse = load_inverse(run, eeg, settings.sources)
    electrodes, component = _first_component(eeg, settings.electrodes)
    # As one more source, the sensor signal shares the filtering.
    sensor = np.zeros_like(inverse.kernel[:1])
    sensor[0, 0] = component * np.abs(inverse.kernel).max()
    epochs = eeg.by_volume
    power = band_power(
        eeg.data,
        eeg.sfreq,
        list(settings.bands.values()),
        epochs.starts / eeg.sfreq,
        epochs.length / eeg.sfreq,
        np.concatenate([inverse.kernel, sensor]),
        eeg.good,
    )
    for (band, band_hz), values in zip(settings.bands.items(), power, strict=True):
        write_band_power(outputs.BAND_POWER, run, inverse, band, band_hz, values[eeg.lead :, :-1])
    # Bad samples were silenced, which would pass for a drop in power in a partly bad epoch.
    good_share = [eeg.good[start : start + epochs.length].mean() for start in epochs.starts]
    power /= np.where(epochs.usable, good_share, 1)[:, None]

    bold = load_bold(run, settings.denoise)
    sampler = inverse.space.sampling_matrix(nib.Nifti1Image(np.uint8(bold.mask), bold.affine))
    at_sources = np.ascontiguousarray(sampler @ bold.series.T, np.float32)
    covered = np.count_nonzero(at_sources, axis=1) > 0
    inputs = standardised(power.swapaxes(1, 2), epochs.usable)
    sources = RunSeries(
        inputs=inputs[:, :-1],
        sensor_inputs=inputs[:, -1],
        eeg_usable=epochs.usable,
        bold=at_sources,
        bold_usable=bold.usable,
        nuisance=bold.nuisance,
        tr_s=run.tr_s,
        reference_time_s=run.reference_time_s,
    )
    labels = np.where(covered, labels, -1)
    region_power = region_means(power[..., :-1], labels, n_regions).swapaxes(1, 2)
    regions = replace(
        sources,
        inputs=standardised(region_power, epochs.usable),
        bold=region_means(at_sources.T, labels, n_regions).T,
    )
    events, basis = run.events(), Search.of(settings).basis
    task = None if events is None else task_terms(events, run.bold_times_s, basis)
    read = RunInputs(sources, regions, covered, task, electrodes, bold.description)
    align(read.adjusted().sources, basis, settings.folds)
    return read


def _first_component(eeg: AlignedEeg, wanted: Sequence[str]) -> tuple[tuple[str, ...], Floats]:
    """The electrodes that are used, and (channels,) weights of their first principal component."""
    names = np.array(eeg.info.ch_names)
    chosen = np.isin(np.char.lower(names), [name.lower() for name in wanted])
    if not chosen.any():
        chosen[:] = True
    weights = np.zeros(len(names))
    weights[chosen] = np.linalg.eigh(channel_covariance(eeg.data[chosen], eeg.good))[1][:, -1]
    return tuple(map(str, names[chosen])), weights
