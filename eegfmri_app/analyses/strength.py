"""Source strength in each second of a run (Abreu, eq. 1), and the same for noise."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.analyses.epochs import RAMP_S, wholly_good
from eegfmri_app.analyses.leakage import noise_eeg
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.run import AlignedEeg
from eegfmri_app.sources.inverse import Inverse
from eegfmri_app.sources.power import source_strength

PERIOD_S = 1.0


@dataclass(frozen=True)
class Strength:
    values: Floats
    """(seconds, sources) from the first volume's onset; zero where not usable."""
    noise: Floats
    """The same for independent noise sources, through the same inverse."""
    usable: Bools


def strength_by_second(
    eeg: AlignedEeg,
    inverse: Inverse,
    band_hz: tuple[float, float],
    rng: np.random.Generator,
    sources: Bools | None = None,
) -> Strength:
    epochs = eeg.regular_epochs(PERIOD_S)
    kernel = inverse.kernel if sources is None else inverse.kernel[sources]
    values, noise = (
        source_strength(data, eeg.sfreq, band_hz, epochs.starts / eeg.sfreq, PERIOD_S, kernel, good)
        for data, good in ((eeg.data, eeg.good), (noise_eeg(inverse, eeg.good.size, rng), None))
    )
    # Bad samples are silenced, and the dip that this leaves at all sources would pass for coupling.
    usable = wholly_good(eeg, epochs, RAMP_S) & np.isfinite(values).all(axis=1)
    values[~usable] = noise[~usable] = 0
    return Strength(values, noise, usable)
