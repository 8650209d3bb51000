"""Rhythms for `spectral-ica`: fainter and steadier in frequency than the usual ones.

Relative power levels off where one rhythm drowns all else, and a rhythm that wanders over several
spectral bins is several patterns. These stay near the background, and each within one bin.
"""

from dataclasses import replace

from eegfmri_app.simulate.plants.rhythms import ALPHA, BETA, THETA

LATE_ALPHA = replace(ALPHA, band_hz=(9.9, 10.5), size_v=2.0e-6, delay_s=2.0)
"""Its BOLD response peaks 2 s late."""
FAINT_THETA = replace(THETA, band_hz=(5.7, 6.3), size_v=2.5e-6)
RESTING_BETA = replace(BETA, band_hz=(22.0, 22.6), size_v=2.0e-6, tasks=("rest",))
"""Absent from every other task."""
FAINT_RHYTHMS = (LATE_ALPHA, FAINT_THETA, RESTING_BETA)
