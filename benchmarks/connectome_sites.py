"""The static group results of connectome on real data from two sites, and their comparison.

Run: python benchmarks/connectome_sites.py
The connectomes are those of Wirsich et al. 2024 (doi:10.1162/netn_a_00362), in EEGFMRI_TEST_DATA.
"""

import os
from pathlib import Path

import numpy as np

from eegfmri_app.analyses.connectome import static, studies
from eegfmri_app.analyses.regions import Regions
from eegfmri_app.resources.atlases import load_atlas
from eegfmri_app.settings.atlas import AtlasSettings

if __name__ == "__main__":
    shared = Path(os.environ.get("EEGFMRI_TEST_DATA", Path(__file__).parents[2] / "shared"))
    regions, tables = Regions.of(load_atlas(AtlasSettings())), []
    for site in ("64Ch3T", "256Ch3T"):
        with np.load(shared / "data" / "connectomes" / f"{site}.npz") as stored:
            subjects = list(map(static.Connectomes, stored["fmri"], stored["eeg"].swapaxes(0, 1)))
            bands = stored["bands"].tolist()
        print(f"{site}, {len(subjects)} subjects")
        print(static.similarity(bands, subjects, np.random.default_rng(0)).round(2), end="\n\n")
        tables.append(static.edge_table(regions, bands, subjects))
    print(studies.compare_studies(*tables).round(2).to_string())
