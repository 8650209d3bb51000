"""The template head: fsaverage's scalp, inner skull and 10-05 electrodes, which MNE ships.

They derive from FreeSurfer's fsaverage (FreeSurfer Software License), and are stored in MNI305
coordinates. Everything that leaves this module is in MNI152 millimetres.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import mne
import numpy as np
from nibabel.affines import apply_affine

from eegfmri_app.arrays import Floats
from eegfmri_app.sources import sphere
from eegfmri_app.sources.head import places_of
from eegfmri_app.sources.shells import SCALP, Mesh, Shells, nested, radii_of

MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0.0, 0.0, 0.0, 1.0],
    ]
)
"""FreeSurfer's affine between the two templates, in mm."""
CENTRE_MNI = np.array([0.0, -20.0, 10.0])
_LOWEST_SCALP_MM = -105.0
_THICKEST_SKULL_MM = 7.0


@cache
def template_head() -> Shells:
    """MNE ships no outer skull, so it is put halfway to the scalp, but at most 7 mm out."""
    inner = radii_of(_mesh("fsaverage-inner_skull-bem.fif"), CENTRE_MNI)
    scalp = radii_of(_mesh("fsaverage-head.fif"), CENTRE_MNI)
    # The neck carries almost no current, and the BEM's few triangles cannot follow it.
    downward = np.maximum(-sphere.icosphere()[0][:, 2], 1e-6)
    scalp = sphere.smooth(np.minimum(scalp, (CENTRE_MNI[2] - _LOWEST_SCALP_MM) / downward), 2.0)
    outer = inner + np.minimum((scalp - inner) / 2, _THICKEST_SKULL_MM)
    return nested(CENTRE_MNI, inner, outer, scalp)


def template_fiducials() -> Floats:
    """(3, 3) nasion, left and right preauricular point."""
    stored = _montage()
    return _to_mni152(np.array([stored["nasion"], stored["lpa"], stored["rpa"]]))


def standard_electrodes(names: Sequence[str]) -> Floats:
    """(electrodes, 3) on the template's scalp. NaN for a name that the 10-05 system lacks."""
    return places_of(names, template_places())


@cache
def template_places() -> dict[str, Floats]:
    """The 10-05 places on the template's scalp, by their names in lower case."""
    stored = _montage()["ch_pos"]
    on_scalp = template_head().mesh(SCALP).project(_to_mni152(np.array(list(stored.values()))))
    return dict(zip(map(str.lower, stored), on_scalp, strict=True))


@cache
def _montage() -> dict:
    return mne.channels.make_standard_montage("fsaverage_1005").get_positions()


def _mesh(name: str) -> Mesh:
    path = Path(mne.__file__).parent / "data" / "fsaverage" / name
    (surface,) = mne.read_bem_surfaces(path, verbose="ERROR")
    return Mesh(_to_mni152(surface["rr"]), surface["tris"])


def _to_mni152(positions_m: Floats) -> Floats:
    return apply_affine(MNI305_TO_MNI152, 1000 * positions_m)
