"""Small pictures of scalp maps and source patterns, made as arrays so that dozens cost little."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.report.section import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCALP_PIXELS = 60
_HEAD_RADIUS = 0.86
_SCALP_REACH = 0.4


def scalp_tiles(values: Floats, info: mne.Info, names: Sequence[str]) -> Floats:
    """(..., rows, columns) maps of (..., electrodes) from above, nose up; NaN off the head."""
    positions = np.array([info["chs"][info.ch_names.index(name)]["loc"][:3] for name in names])
    placed = np.isfinite(positions).all(axis=1) & positions.any(axis=1)
    axis = np.linspace(-1, 1, _SCALP_PIXELS)
    pixels = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    tiles = np.full((len(pixels), *values.shape[:-1]), np.nan)
    if placed.sum() >= 4:
        flat = _from_above(positions[placed])
        nose = np.abs(pixels[:, 0]) < 1 - pixels[:, 1]
        head = (np.hypot(*pixels.T) <= _HEAD_RADIUS) | (nose & (pixels[:, 1] > 0.8))
        head &= KDTree(flat).query(pixels)[0] < _SCALP_REACH
        known = np.moveaxis(values[..., placed], -1, 0)
        tiles[head] = RBFInterpolator(flat, known, kernel="linear", smoothing=1e-3)(pixels[head])
    return np.moveaxis(tiles, 0, -1).reshape(*values.shape[:-1], _SCALP_PIXELS, _SCALP_PIXELS)


def _from_above(positions: Floats) -> Floats:
    """(electrodes, 2) by azimuth and angle from the vertex, about the best-fitting sphere."""
    design = np.column_stack([2 * positions, np.ones(len(positions))])
    x, y, z = (positions - np.linalg.lstsq(design, (positions**2).sum(axis=1))[0][:3]).T
    angle, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    radius = 0.95 * _HEAD_RADIUS * angle / max(angle.max(), np.pi / 2)
    return radius[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])


def brain_tiles(volumes: Floats, mask: Bools) -> Floats:
    """(maps, rows, columns) of RAS (x, y, z, maps): the largest value in size along each line of
    sight, from above (left is left) over the view from the right; NaN off the brain."""
    views = []
    for axis in (0, 2):
        largest = np.take_along_axis(volumes, np.abs(volumes).argmax(axis, keepdims=True), axis)
        views.append(np.where(np.expand_dims(mask.any(axis), -1), largest.squeeze(axis), np.nan).T)
    width = max(view.shape[2] for view in views)
    for index, view in enumerate(views):
        spare = width - view.shape[2]
        margins = ((0, 0), (0, 0), (spare // 2, spare - spare // 2))
        views[index] = np.pad(view, margins, constant_values=np.nan)
    return np.concatenate(views, axis=1)


def draw_tiles(axes: "Axes", tiles: Floats, labels: Sequence[str]) -> Any:
    """Draw (tiles, rows, columns) side by side on one symmetric scale. Returns the picture."""
    limit = float(np.abs(np.nan_to_num(tiles)).max()) or 1.0
    strip = np.hstack(list(tiles))
    picture = axes.imshow(strip, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower")
    if np.isfinite(strip).any():
        axes.contour(np.isfinite(strip), [0.5], colors="0.45", linewidths=0.5)
    for index, label in enumerate(labels):
        axes.text((index + 0.5) * tiles.shape[2], -1, literal(label), ha="center", va="top", size=8)
    axes.set_axis_off()
    return picture
