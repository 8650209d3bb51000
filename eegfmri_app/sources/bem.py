"""Lead fields of a three-layer head, by MNE's boundary element method."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF

from eegfmri_app.arrays import Floats
from eegfmri_app.sources.shells import INNER_SKULL, OUTER_SKULL, SCALP, Shells

LAYERS = ("brain", "skull", "scalp")
MARGIN_MM = 5.0
"""The method fails for a source close to a boundary, so sources are kept this far inside."""
_SURFACE_IDS = {
    SCALP: FIFF.FIFFV_BEM_SURF_ID_HEAD,
    OUTER_SKULL: FIFF.FIFFV_BEM_SURF_ID_SKULL,
    INNER_SKULL: FIFF.FIFFV_BEM_SURF_ID_BRAIN,
}


@dataclass(frozen=True)
class Bem:
    shells: Shells
    solution: mne.bem.ConductorModel

    def lead_field(self, electrodes_mm: Floats, sources_mm: Floats) -> Floats:
        """(electrodes, sources, 3) in V/(A·m), against an arbitrary reference."""
        names = [str(number) for number in range(len(electrodes_mm))]
        positions = dict(zip(names, electrodes_mm / 1000, strict=True))
        # The model's flat triangles cut through any bulge of the skull, such as the brainstem's.
        coarse = self.shells.coarsened(self.solution["surfs"][-1]["np"])
        inside_m = coarse.inside(self.shells.inside(sources_mm, MARGIN_MM), MARGIN_MM / 2) / 1000
        points = {"rr": inside_m, "nn": np.tile([0.0, 0.0, 1.0], (len(inside_m), 1))}
        with mne.use_log_level("ERROR"):
            info = mne.create_info(names, 1000.0, "eeg")
            info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
            space = mne.setup_volume_source_space(pos=points)
            forward = mne.make_forward_solution(info, None, space, self.solution, meg=False)
        return forward["sol"]["data"].reshape(len(names), len(sources_mm), 3)


def solve_bem(shells: Shells, conductivities: Sequence[float], vertices: int) -> Bem:
    """`conductivities` are of the `LAYERS`, in S/m."""
    surfaces = []
    for shell, identity in _SURFACE_IDS.items():
        mesh = shells.mesh(shell, vertices)
        surface = {
            "id": identity,
            "sigma": conductivities[shell],
            "coord_frame": FIFF.FIFFV_COORD_MRI,
            "rr": mesh.vertices_mm / 1000,
            "tris": mesh.triangles,
            "np": len(mesh.vertices_mm),
            "ntri": len(mesh.triangles),
        }
        surfaces.append(mne.surface.complete_surface_info(surface, verbose="ERROR"))
    return Bem(shells, mne.make_bem_solution(surfaces, verbose="ERROR"))
