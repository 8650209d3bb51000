import mne
import numpy as np
import pytest

from eegfmri_app.resources.head import standard_electrodes, template_head
from eegfmri_app.resources.surface import template_grid, template_surface
from eegfmri_app.sources.bem import solve_bem


@pytest.fixture(scope="session")
def bem():
    return solve_bem(template_head(), (0.33, 0.01, 0.465), 642)


@pytest.fixture(scope="session")
def coarse(bem):
    """A 64-channel `info`, and (space, gain) of a coarse grid and surface in the template BEM."""
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    grid, surface = template_grid(12.0), template_surface(642)
    sources_mm = np.vstack([grid.positions_mni, surface.positions_mni])
    gain = bem.lead_field(standard_electrodes(names), sources_mm)
    return {
        "info": mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005"),
        "grid": (grid, gain[:, : grid.n_sources]),
        "surface": (surface, gain[:, grid.n_sources :]),
    }
