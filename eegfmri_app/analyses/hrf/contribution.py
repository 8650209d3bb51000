"""How much of the BOLD each band explains that the other bands do not (eq. 19)."""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.analyses.hrf.moments import Moments
from eegfmri_app.arrays import Floats

_RIDGE = 1e-6
"""Of the mean diagonal: the Gram matrices are sums in single precision."""


@dataclass(frozen=True)
class Contribution:
    f: Floats
    """(bands, places). BOLD noise is autocorrelated, so this does NOT follow an F distribution."""
    share: Floats
    """(bands, places): the part of the reduced model's error that the band removes."""


def band_contribution(moments: Moments, alpha: int, n_bands: int, error_dof: int) -> Contribution:
    """Compare the full model with the model without each band, on all the data.

    Both are least-squares fits (PLS with all components) at one fixed alpha. They are therefore
    nested, with known degrees of freedom, and nothing was selected that could inflate F.
    """
    gram = moments.gram[..., alpha, :].sum(axis=0, dtype=float).transpose(2, 0, 1)
    cross = moments.cross[..., alpha, :].sum(axis=0, dtype=float).T
    columns = cross.shape[1]
    scale = np.trace(gram, axis1=1, axis2=2) / columns
    ridge = np.where(scale > 0, _RIDGE * scale, 1)
    inverse = np.linalg.inv(gram + ridge[:, None, None] * np.eye(columns))
    coefficients = np.einsum("pij,pj->pi", inverse, cross)
    total = moments.squares.sum(axis=0, dtype=float)
    error = np.maximum(total - np.einsum("pi,pi->p", coefficients, cross), _RIDGE * total)
    error[total == 0] = 1
    extra = np.empty((n_bands, len(cross)))
    for band in range(n_bands):
        own = slice(band, None, n_bands)
        # The error grows by c' inv(S) c without the columns, where S is their block of inv(X'X).
        solved = np.linalg.solve(inverse[:, own, own], coefficients[:, own, None])[..., 0]
        extra[band] = np.einsum("pi,pi->p", coefficients[:, own], solved)
    f = (extra / (columns // n_bands)) / (error / error_dof)
    return Contribution(f, extra / (error + extra))
