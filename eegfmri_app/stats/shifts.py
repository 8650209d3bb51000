"""p-values from a drawn null, such as that of circular shifts."""

import numpy as np

from eegfmri_app.arrays import Floats

_TIE = 1e-9


def drawn_p(observed: Floats | float, null: Floats) -> Floats:
    """The share of (draws, ...) that reach `observed`, which counts as a draw itself."""
    reached = null >= observed - _TIE * np.abs(observed)
    return (1 + reached.sum(axis=0)) / (1 + len(null))


def family_p(observed: Floats, null: Floats) -> Floats:
    """(targets,) p against the maximum over (draws, targets), each target on its own scale."""
    both = np.vstack([observed, null])
    spread = both.std(axis=0)
    scores = (both - both.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    return drawn_p(scores[0], scores[1:].max(axis=1, keepdims=True))
