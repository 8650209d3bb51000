"""A head with its sources in place: all that a lead field needs but the electrodes."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.sources.shells import Shells
from eegfmri_app.sources.tissues import Tissues


@dataclass(frozen=True)
class Head:
    """Positions are in mm in the head's own frame: the T1w's world, or MNI for a template."""

    shells: Shells
    fiducials_mm: Floats
    """(3, 3) nasion, left and right preauricular point."""
    places: dict[str, Floats]
    """The 10-05 places, on or near this scalp, by their names in lower case."""
    grid_mm: Floats
    """(sources, 3) where the template's grid points lie in this head."""
    surface_mm: Floats
    normals: Floats
    columns_mni: Floats
    """(sources, 2, 3) where this head's cortical columns lie in the template."""
    tissues: Tissues | None = None
    """For the FEM. A head without them is solved by the BEM."""

    @property
    def sources_mm(self) -> Floats:
        return np.vstack([self.grid_mm, self.surface_mm])

    def digest(self) -> str:
        """Equal for heads that give the same lead field."""
        digest = hashlib.sha256()
        for array in (self.shells.centre_mm, self.shells.radii_mm, self.sources_mm):
            digest.update(array.tobytes())
        if self.tissues is not None:
            digest.update(self.tissues.labels.tobytes())
            digest.update(repr((self.tissues.names, self.tissues.first_voxel_mm)).encode())
        return digest.hexdigest()


def places_of(names: Sequence[str], places: dict[str, Floats]) -> Floats:
    """(electrodes, 3), with NaN for a name that the 10-05 system lacks."""
    older = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
    keys = [older.get(name.lower(), name.lower()) for name in names]
    return np.array([places.get(key, np.full(3, np.nan)) for key in keys])
