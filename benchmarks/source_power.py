"""Source band power against MNE's route (filter, Hilbert, inverse at the full rate).

python benchmarks/source_power.py speed     two minutes of real 64-channel EEG
python benchmarks/source_power.py memory    20 minutes of 256-channel noise
"""

import argparse
import os
import resource
import time
from pathlib import Path

import mne
import numpy as np
from mne.minimum_norm import apply_inverse_raw, make_inverse_operator, prepare_inverse_operator
from threadpoolctl import threadpool_limits

from eegfmri_app.arrays import Floats
from eegfmri_app.resources.head import standard_electrodes, template_head
from eegfmri_app.resources.surface import template_grid
from eegfmri_app.settings.sources import InverseSettings
from eegfmri_app.sources.bem import solve_bem
from eegfmri_app.sources.inverse import channel_covariance, make_inverse, signal_basis
from eegfmri_app.sources.power import band_envelope, band_power, filter_arguments

BANDS_HZ = [(1, 4), (4, 8), (8, 12), (12, 15), (15, 18), (18, 30), (30, 44)]
SFREQ_HZ, TR_S = 250, 2.0
EPOCH = round(SFREQ_HZ * TR_S)


def as_forward(gain: Floats, positions_mm: Floats, info: mne.Info) -> mne.Forward:
    """MNE's forward solution for these points, holding `gain` (channels, sources, 3)."""
    points = {"rr": positions_mm / 1000, "nn": np.tile([0.0, 0.0, 1.0], (len(positions_mm), 1))}
    anywhere = mne.make_sphere_model((0, 0, 0), 0.5)
    forward = mne.make_forward_solution(
        info, None, mne.setup_volume_source_space(pos=points), anywhere, meg=False
    )
    forward["sol"]["data"] = forward["_orig_sol"] = gain.reshape(len(gain), -1).astype(float)
    return forward


def mne_route(raw: mne.io.BaseRaw, operator: dict, band_hz: tuple[float, float]) -> Floats:
    """(2, epochs, sources) power and envelope, with ten seconds in memory at a time."""
    analytic = raw.copy().filter(**filter_arguments(band_hz, SFREQ_HZ)).apply_hilbert()
    means = []
    for start in range(0, raw.n_times, 5 * EPOCH):
        span = {"start": start, "stop": start + 5 * EPOCH}
        # For free orientations MNE returns the length of the complex vector.
        estimate = apply_inverse_raw(analytic, operator, 1 / 9, "eLORETA", prepared=True, **span)
        envelope = np.abs(estimate.data).reshape(len(estimate.data), -1, EPOCH)
        means.append([np.square(envelope).mean(-1).T, envelope.mean(-1).T])
    return np.concatenate(means, axis=1)


def correlations(ours: Floats, theirs: Floats) -> Floats:
    """(sources,) over the epochs of (epochs, sources)."""
    ours, theirs = ours - ours.mean(0, dtype=float), theirs - theirs.mean(0)
    return (ours * theirs).sum(0) / np.linalg.norm(ours, axis=0) / np.linalg.norm(theirs, axis=0)


def speed() -> None:
    folder = Path(os.environ.get("EEGFMRI_TEST_DATA", "../shared")) / "data" / "eegbci"
    raw = mne.io.read_raw_edf(folder / "S079R03.edf", preload=True)
    mne.datasets.eegbci.standardize(raw)
    raw.resample(SFREQ_HZ).crop(0, 120, include_tmax=False).set_montage("fsaverage_1005")
    raw.set_eeg_reference(projection=True).apply_proj()
    space, data, onsets_s = template_grid(), raw.get_data(), np.arange(0, 120, TR_S)
    bem = solve_bem(template_head(), (0.33, 0.01, 0.465), 642)
    gain = bem.lead_field(standard_electrodes(raw.ch_names), space.positions_mni)

    clock = Clock()
    covariance = channel_covariance(data)
    basis = signal_basis(covariance, np.ones(len(data), bool))
    kernel = make_inverse(gain, space, covariance, basis, InverseSettings()).kernel
    inverse_s = clock.lap()
    power, power_s = band_power(data, SFREQ_HZ, BANDS_HZ, onsets_s, TR_S, kernel), clock.lap()
    envelope = band_envelope(data, SFREQ_HZ, BANDS_HZ, onsets_s, TR_S, kernel)
    envelope_s = clock.lap()
    forward, noise = as_forward(gain, space.positions_mni, raw.info), mne.make_ad_hoc_cov(raw.info)
    clock.lap()
    operator = make_inverse_operator(raw.info, forward, noise, loose=1, depth=None)
    operator = prepare_inverse_operator(operator, 1, 1 / 9, "eLORETA")
    print(f"eLORETA kernel: {inverse_s:.2f} CPU s; MNE's {clock.lap():.2f}")
    theirs = np.stack([mne_route(raw, operator, band_hz) for band_hz in BANDS_HZ], 1)
    mne_s = clock.lap()
    for name, ours, ours_s, reference in (
        ("power", power, power_s, theirs[0]),
        ("envelope", envelope, envelope_s, theirs[1]),
    ):
        print(f"{name}: {ours_s:.2f} CPU s against {mne_s:.0f}, {mne_s / ours_s:.0f} times as fast")
        for band_hz, a, b in zip(BANDS_HZ, ours, reference, strict=True):
            r = correlations(a, b)
            print(f"  {band_hz} Hz: r over time, median {np.median(r):.4f}, least {r.min():.4f}")


def memory() -> None:
    rng, space = np.random.default_rng(0), template_grid()
    data = rng.standard_normal((256, 1200 * SFREQ_HZ), np.float32)
    gain = rng.standard_normal((256, space.n_sources, 3), np.float32)
    clock = Clock()
    covariance = channel_covariance(data)
    basis = signal_basis(covariance, np.ones(256, bool))
    kernel = make_inverse(gain, space, covariance, basis, InverseSettings()).kernel
    print(f"inverse: {clock.lap():.1f} CPU s")
    for measure in (band_power, band_envelope):
        measure(data, SFREQ_HZ, BANDS_HZ, np.arange(0, 1200, TR_S), TR_S, kernel)
        peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{measure.__name__}: {clock.lap():.0f} CPU s, process peak {peak_gb:.2f} GB")


class Clock:
    def __init__(self) -> None:
        self._last_s = time.process_time()

    def lap(self) -> float:
        before_s, self._last_s = self._last_s, time.process_time()
        return self._last_s - before_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("speed", "memory"))
    mne.set_log_level("ERROR")
    with threadpool_limits(1):
        {"speed": speed, "memory": memory}[parser.parse_args().part]()
