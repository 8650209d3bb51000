"""Writing the components' EEG patterns, and finding where each is strongest."""

import numpy as np
import pandas as pd

from eegfmri_app.analyses.components import all_runs, component_names
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.envelope_ica import outputs
from eegfmri_app.analyses.envelope_ica.group import Decomposed
from eegfmri_app.analyses.envelope_ica.settings import Settings
from eegfmri_app.arrays import Floats
from eegfmri_app.bids.writing import write_image, write_table
from eegfmri_app.steps.inverse import load_source_space

_PATTERN = (
    "Fisher z of the correlation between a component's time course and each envelope. Its sign "
    "makes the sum of cubes over all bands positive. It is flat far around a strong rhythm: read "
    "the place from the amplitude pattern, not from the peak of this one."
)
_AMPLITUDE = (
    "The correlation between a component's time course and each envelope, times the envelope's "
    "standard deviation averaged over runs."
)


def write_patterns(
    group: Group, whole: Decomposed, patterns: Floats, amplitudes: Floats, settings: Settings
) -> pd.DataFrame:
    """Write two (components, bands, points) arrays. Returns each component's band and place."""
    names, bands = component_names(len(patterns)), list(settings.bands)
    strongest = (patterns**2).sum(axis=2).argmax(axis=1)
    peaks = np.abs(amplitudes[np.arange(len(names)), strongest]).argmax(axis=1)
    about = pd.DataFrame({"component": names, "band": np.array(bands)[strongest]})
    as_pattern = {"Description": _PATTERN, "Components": names}
    as_amplitude = {"Description": _AMPLITUDE, "Components": names}

    if whole.level == "electrode":
        rows = pd.MultiIndex.from_product([bands, whole.electrodes], names=["band", "electrode"])
        for output, values, sidecar in (
            (outputs.ELECTRODE_PATTERNS, patterns, as_pattern),
            (outputs.ELECTRODE_AMPLITUDES, 1e6 * amplitudes, as_amplitude | {"Units": "µV"}),
        ):
            table = pd.DataFrame(values.reshape(len(names), -1).T, rows, names).reset_index()
            write_table(group.path(output), table, sidecar | {"Bands": settings.bands})
        return about.assign(peak_electrode=np.array(whole.electrodes)[peaks])

    space = load_source_space(all_runs(group)[0], settings.sources.space)
    unit = "µV" if settings.sources.method == "lcmv" else "nA·m"
    for output, values, sidecar in (
        (outputs.SOURCE_PATTERNS, patterns, as_pattern),
        (outputs.SOURCE_AMPLITUDES, amplitudes, as_amplitude | {"Units": unit}),
    ):
        for index, (band, edges_hz) in enumerate(settings.bands.items()):
            image = space.to_image(values[:, index])
            write_image(group.path(output, band=band), image, sidecar | {"BandEdges": edges_hz})
    return about.join(pd.DataFrame(space.positions_mni[peaks], columns=list("xyz")))
