"""Skull and scalp from a T1w, read along rays from the head's centre.

Going outward, a ray passes brain, a dark band (CSF and bone, perhaps with bright marrow), bright
scalp, and air. Each boundary is found as an offset from the warped template's, which stands in
wherever the image does not show it: at the face, the ears, the skull's base, and after defacing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.sources import sphere
from eegfmri_app.sources.electrodes import height_over
from eegfmri_app.sources.shells import INNER_SKULL, OUTER_SKULL, SCALP, Shells, nested
from eegfmri_app.sources.tissues import Sampler

_STEP_MM = 0.5
_RADII_MM = np.arange(20, 170, _STEP_MM)
_SEARCH_MM = 25.0
_LEAST_CSF_MM = 1.5
_USUAL_CSF_MM = 2.0
_BRIGHT_FAT = 1.2
"""Times grey matter: a scalp that is brighter was imaged without fat suppression."""
_THICKEST_SKULL_MM = 9.0
"""A T1w cannot tell CSF from bone. What the dark band has beyond this is taken to be CSF."""
_LEAST_COVER_MM = 6.0
"""Brain to air. An edge that is closer was cut there."""
_LEAST_SEEN = 0.6


@dataclass(frozen=True)
class Segmentation:
    shells: Shells
    scalp_seen: float
    skull_seen: float
    """Shares of the cranium in which the image, and not the template, gave the boundary."""
    skull_mm: float
    scalp_mm: float
    """Median thicknesses over the cranium."""

    def problem(self) -> str | None:
        """Why the shells should not be used."""
        for name, seen in (("scalp", self.scalp_seen), ("skull", self.skull_seen)):
            if seen < _LEAST_SEEN:
                return (
                    f"the T1w shows the {name} over only {seen:.0%} of the cranium "
                    f"({_LEAST_SEEN:.0%} is needed)"
                )
        if self.scalp_mm > 18:
            return f"the scalp came out {self.scalp_mm:.0f} mm thick (18 mm is the most believed)"
        return None


def segment_head(t1w: Sampler, brain: Sampler, guide: Shells, fiducials_mm: Floats) -> Segmentation:
    """`t1w` is scaled to 1 in grey matter, and `brain` is 1 in grey and white matter."""
    signal = _along_rays(t1w, guide)
    cranium = _cranium(guide, fiducials_mm)
    cortex = _envelope(_along_rays(brain, guide) > 0.5, guide)

    scalp, scalp_seen = _scalp_edge(signal, cortex, guide.radii_mm[SCALP])
    scalp, scalp_seen = _blend(scalp, scalp_seen & cranium, guide.radii_mm[SCALP])
    inner, outer, skull_seen = _skull_edges(signal, cortex, scalp, scalp_seen)
    inner, _ = _blend(inner, skull_seen, cortex + _USUAL_CSF_MM)
    usual = guide.radii_mm[OUTER_SKULL] - guide.radii_mm[INNER_SKULL]
    outer, skull_seen = _blend(outer, skull_seen, inner + usual)
    inner = np.maximum.reduce([inner, cortex + _LEAST_CSF_MM, outer - _THICKEST_SKULL_MM])
    shells = nested(guide.centre_mm, inner, outer, scalp)
    skull_mm, scalp_mm = np.median(np.diff(shells.radii_mm, axis=0)[:, cranium], axis=1)
    figures = scalp_seen[cranium].mean(), skull_seen[cranium].mean(), skull_mm, scalp_mm
    return Segmentation(shells, *map(float, figures))


def outline(head: Sampler, guide: Shells) -> Shells:
    """The guide's shells, with the scalp on the outside of a mask `head`."""
    usual = guide.radii_mm[SCALP]
    within = (_along_rays(head, guide) > 0) & _between(0 * usual, usual + _SEARCH_MM)
    edge = _last(within) + _STEP_MM / 2
    scalp, _ = _blend(edge, np.abs(edge - usual) < _SEARCH_MM - 1, usual)
    return Shells(guide.centre_mm, np.vstack([np.minimum(guide.radii_mm[:SCALP], scalp), scalp]))


def _scalp_edge(signal: Floats, cortex: Floats, usual: Floats) -> tuple[Floats, Bools]:
    """Where the signal last falls to half of the skin's, and where that edge is believable."""
    window = _between(cortex, usual + _SEARCH_MM)
    air = np.median(signal[_between(usual + _SEARCH_MM - 5, usual + _SEARCH_MM)])
    bright = np.median(np.max(signal, axis=1, where=_between(cortex + 4, usual + 10), initial=0))
    rough = _last(window & (signal > air + 0.25 * max(bright - air, 0.5)))
    skin = np.max(signal, axis=1, where=_between(rough - 3, rough + _STEP_MM), initial=0)
    level = (air + np.minimum(skin, 1)) / 2  # what is brighter is the fat under the skin
    edge = _last(_between(cortex, rough + 2) & (signal > level[:, None])) + _STEP_MM / 2
    return edge, (edge > cortex + _LEAST_COVER_MM) & (rough < usual + _SEARCH_MM - 2)


def _skull_edges(
    signal: Floats, cortex: Floats, scalp: Floats, scalp_seen: Bools
) -> tuple[Floats, Floats, Bools]:
    """The inner and outer edge of the bone, and where there is a dark band to show them."""
    window = _between(cortex + 1, scalp - 3)
    bone = np.min(signal, axis=1, where=window, initial=1e6)
    soft = np.max(signal, axis=1, where=_between(np.maximum(scalp - 10, cortex), scalp), initial=0)
    # Fat can be far brighter than the muscle that lies on the bone.
    dark = signal < (bone + np.minimum(soft, 0.8))[:, None] / 2
    if scalp_seen.any() and np.median(soft[scalp_seen]) > _BRIGHT_FAT:
        # Marrow is bright too and splits the band, so the bone ends with the last dark stretch.
        inner, outer = cortex + _USUAL_CSF_MM, _last(window & dark) + _STEP_MM / 2
    else:
        # With fat suppressed, the last dark stretch is the scalp's fat. Bone is the widest one.
        broad = ndimage.uniform_filter1d(signal, round(3 / _STEP_MM) + 1, axis=1)
        middle = _RADII_MM[np.where(window, broad, np.inf).argmin(1)]
        inner = _last(~dark & _between(cortex, middle)) + _STEP_MM / 2
        inner = np.clip(inner, cortex + _LEAST_CSF_MM, cortex + 5)
        beyond = np.where(~dark & _between(middle, scalp), _RADII_MM, scalp[:, None])
        outer = beyond.min(1) - _STEP_MM / 2
    contrast = bone < 0.6 * np.minimum(soft, 1)
    return inner, outer, scalp_seen & contrast & (outer > cortex + 2) & (outer < scalp - 2)


def _envelope(brain: Bools, guide: Shells) -> Floats:
    """(directions,) a smooth surface that lies on the crowns of the gyri."""
    usual = guide.radii_mm[INNER_SKULL]
    crowns = np.maximum(_last(brain & _between(0 * usual, usual + 8)) + _STEP_MM / 2, usual - 15)
    offset = crowns - usual
    for _ in range(6):
        offset = sphere.smooth(np.maximum(offset, crowns - usual), 2.5)
    return usual + offset


def _blend(found: Floats, seen: Bools, usual: Floats) -> tuple[Floats, Bools]:
    """Smooth radii: `found` where it agrees with its surroundings, fading to `usual` elsewhere."""
    offset, kept = found - usual, seen
    for _ in range(4):
        kept = seen & (np.abs(offset - sphere.smooth(offset, 6, kept)) < 3)
    # The rim of a cut looks like a thin scalp, so what borders on a hole goes too.
    kept &= sphere.smooth(kept.astype(float), 2.5) > 0.7
    support = sphere.smooth(kept.astype(float), 10)
    filled = sphere.smooth(offset, 10, kept) * support / (support + 0.02)
    return usual + sphere.smooth(np.where(kept, offset, filled), 2), kept


def _cranium(guide: Shells, fiducials_mm: Floats) -> Bools:
    """(directions,) above the eyes at the front, the ears at the sides and the neck behind."""
    forward = sphere.unit(fiducials_mm[0] - fiducials_mm[1:].mean(0))
    heights_mm = height_over(fiducials_mm, guide.mesh(SCALP).vertices_mm)
    frontness = sphere.icosphere()[0] @ forward
    return heights_mm > np.interp(frontness, [-0.8, -0.3], [-10, 20])


def _along_rays(image: Sampler, guide: Shells) -> Floats:
    """(directions, radii)."""
    points = guide.centre_mm + sphere.icosphere()[0][:, None] * _RADII_MM[:, None]
    return image(points.reshape(-1, 3)).reshape(points.shape[:2])


def _between(low_mm: Floats, high_mm: Floats) -> Bools:
    return (low_mm[:, None] <= _RADII_MM) & (high_mm[:, None] > _RADII_MM)


def _last(found: Bools) -> Floats:
    """(directions,) the largest radius that is True; 0 where there is none."""
    return np.max(found * _RADII_MM, axis=1)
