"""EEG from planted dipoles.

The forward model is a layered sphere into which the head is squeezed. The analyses use meshes of
the real shape instead, so that no result rests on inverting the very model that made the data.
"""

from functools import cache

import mne
import numpy as np
from scipy import fft

from eegfmri_app.arrays import Floats
from eegfmri_app.simulate.scene import SFREQ, Dipole

_NAMES_32 = """Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 TP9 CP5 CP1 CP2 CP6 TP10
    P7 P3 Pz P4 P8 POz O1 Oz O2 FCz"""
_NAMES_64 = """AF7 AF3 AF4 AF8 F5 F1 F2 F6 FT9 FT7 FC3 FC4 FT8 FT10 C5 C1 C2 C6 TP7 CP3 CPz CP4
    TP8 P5 P1 P2 P6 PO7 PO3 PO4 PO8 Fpz"""
_MONTAGE = "fsaverage_1005"
_CENTRE_MNI = np.array([0.0, -17.0, 4.0])
_RADII_MM = np.array([85.0, 103.0, 96.0])
_SPHERE_M = 0.09
_DEEPEST_SHELL = 0.85
_BACKGROUND_DIPOLES = 150
_BACKGROUND_V = 7e-6
_SENSOR_V = 1e-6


@cache
def cap(channels: int) -> mne.Info:
    """A cap of 32 or 64 electrodes at standard positions."""
    info = mne.create_info(f"{_NAMES_32} {_NAMES_64}".split()[:channels], SFREQ, "eeg")
    return info.set_montage(_MONTAGE, verbose="ERROR")


@cache
def _sphere_and_electrodes(channels: int) -> tuple[mne.bem.ConductorModel, mne.Info]:
    names = cap(channels).ch_names
    standard = mne.channels.make_standard_montage(_MONTAGE).get_positions()["ch_pos"]
    squeezed = (1000 * np.array([standard[name] for name in names]) - _CENTRE_MNI) / _RADII_MM
    on_sphere = _SPHERE_M * squeezed / np.linalg.norm(squeezed, axis=1, keepdims=True)
    montage = mne.channels.make_dig_montage(
        dict(zip(names, on_sphere, strict=True)), coord_frame="head"
    )
    info = mne.create_info(names, SFREQ, "eeg").set_montage(montage, verbose="ERROR")
    shells = {"relative_radii": (0.87, 0.92, 1.0), "sigmas": (0.33, 0.01, 0.33)}
    return mne.make_sphere_model((0, 0, 0), _SPHERE_M, **shells, verbose="ERROR"), info


def scalp_patterns(positions_mni: Floats, orientations: Floats | None, channels: int) -> Floats:
    """(channels, dipoles) in the average reference, each with a largest size of 1.

    `orientations` is (dipoles, 3); with None, they point away from the centre.
    """
    sphere, info = _sphere_and_electrodes(channels)
    squeezed = (np.asarray(positions_mni) - _CENTRE_MNI) / _RADII_MM
    radius = np.linalg.norm(squeezed, axis=1, keepdims=True)
    outward = squeezed / radius
    points = {"rr": _SPHERE_M * outward * np.minimum(radius, _DEEPEST_SHELL), "nn": outward}
    sources = mne.setup_volume_source_space(pos=points, verbose="ERROR")
    forward = mne.make_forward_solution(info, None, sources, sphere, meg=False, verbose="ERROR")
    moments = outward if orientations is None else orientations
    gain = np.einsum("cdk,dk->cd", forward["sol"]["data"].reshape(channels, -1, 3), moments)
    gain -= gain.mean(axis=0)
    return gain / np.abs(gain).max(axis=0)


def scalp_eeg(
    dipoles: tuple[Dipole, ...], samples: int, channels: int, rng: np.random.Generator
) -> Floats:
    """(channels, samples) volts: the dipoles, a 1/f background from the brain, and sensor noise."""
    directions = rng.standard_normal((_BACKGROUND_DIPOLES, 3))
    directions[:, 2] = np.abs(directions[:, 2]) - 0.3
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    places = _CENTRE_MNI + _RADII_MM * directions * rng.uniform(0.45, 0.75, (len(directions), 1))
    patterns = scalp_patterns(places, rng.standard_normal(places.shape), channels)
    # The sum of many Gaussian sources has only their covariance, so mix as many as channels.
    vectors, sizes, _ = np.linalg.svd(patterns, full_matrices=False)
    padded = fft.next_fast_len(samples, real=True)
    frequencies_hz = fft.rfftfreq(padded, 1 / SFREQ)
    shape = (frequencies_hz > 0.7) * (frequencies_hz < 90) / np.maximum(frequencies_hz, 2) ** 0.7
    white = rng.standard_normal((channels, 2 * len(shape)), np.float32).view(np.complex64)
    pink = fft.irfft(white * shape.astype(np.float32), padded)[:, :samples]
    eeg = (vectors * sizes).astype(np.float32) @ pink
    eeg *= _BACKGROUND_V / eeg.std()
    eeg += _SENSOR_V * rng.standard_normal(eeg.shape, np.float32)
    if dipoles:
        positions = np.array([dipole.position_mni for dipole in dipoles])
        waveforms = np.array([dipole.waveform_v for dipole in dipoles], np.float32)
        eeg += scalp_patterns(positions, None, channels).astype(np.float32) @ waveforms
    return eeg
