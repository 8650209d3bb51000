"""Maps over the template brain, drawn quickly enough for reports with dozens of them."""

from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import nibabel as nib
import numpy as np
from scipy import ndimage

from eegfmri_app.arrays import Floats
from eegfmri_app.report.section import literal, new_figure
from eegfmri_app.resources.templates import load_template

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STEP_MM = 1.5
_AXES_MM = (
    np.arange(-78, 79, _STEP_MM),
    np.arange(-112, 79, _STEP_MM),
    np.arange(-66, 88, _STEP_MM),
)
_AXIAL_MM = (-12.0, 8.0, 30.0, 54.0)


def peak_mni(image: nib.Nifti1Image) -> Floats:
    """Where a 3D map is largest in size."""
    size = np.abs(np.nan_to_num(image.get_fdata()))
    return nib.affines.apply_affine(image.affine, np.unravel_index(size.argmax(), size.shape))


def _plane(data: Floats, affine: Floats, axis: int, at_mm: float, order: int) -> Floats:
    """(rows, columns) of a slice, bottom row first, padded to the height of the tallest."""
    axes = [np.array([at_mm]) if each == axis else _AXES_MM[each] for each in range(3)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).squeeze(axis)
    voxels = nib.affines.apply_affine(np.linalg.inv(affine), points)
    plane = ndimage.map_coordinates(data, voxels.T, order=order)
    spare = len(_AXES_MM[1]) - len(plane)
    return np.pad(plane, ((spare // 2, spare - spare // 2), (0, 0)))


@cache
def _background() -> tuple[Floats, Floats]:
    t1 = load_template().t1
    return t1.get_fdata(dtype=np.float32), t1.affine


@lru_cache(64)
def _anatomy(axis: int, at_mm: float) -> Floats:
    return _plane(*_background(), axis, at_mm, 1)


def draw_map(
    axes: "Axes",
    image: nib.Nifti1Image,
    *,
    threshold: float = 0.0,
    solid: nib.Nifti1Image | None = None,
    limits: tuple[float, float] | None = None,
    cmap: str = "RdBu_r",
    at_mni: Floats | None = None,
    overview: bool = True,
) -> Any:
    """Three slices through `at_mni` (the peak), then four fixed axial ones if `overview`.

    Zero and NaN are not drawn, and values under `threshold` in size are faint, as are all where
    `solid` is given and is zero. Left is left. Returns the scale, for a colour bar.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    data = np.nan_to_num(image.get_fdata(dtype=np.float32))
    if at_mni is None:
        peaked = solid if solid is not None and solid.get_fdata().any() else image
        at_mni = peak_mni(peaked) if data.any() else np.array([0.0, -18.0, 18.0])
    cuts = [*enumerate(at_mni), *((2, height) for height in _AXIAL_MM if overview)]
    planes = [_plane(data, image.affine, axis, at_mm, 0) for axis, at_mm in cuts]
    anatomy = np.hstack([_anatomy(axis, float(at_mm)) for axis, at_mm in cuts])
    values = np.hstack(planes)
    largest = max(float(np.abs(data).max()), threshold) or 1.0
    low, high = limits or (-largest, largest)
    strong = np.abs(values) >= threshold
    if solid is not None:
        strong &= np.hstack([_plane(solid.get_fdata(), solid.affine, *cut, 0) for cut in cuts]) != 0
    opacity = np.where(strong, 0.95, 0.2) * (values != 0)
    scale = ScalarMappable(Normalize(low, high), cmap)
    grey = np.where(anatomy < 0.1, 1.0, anatomy / 1.05)[..., None]
    blend = grey + opacity[..., None] * (scale.to_rgba(values)[..., :3] - grey)
    axes.imshow((255 * blend).astype(np.uint8), origin="lower", interpolation="nearest")
    left = 0
    for (axis, at_mm), plane in zip(cuts, planes, strict=True):
        axes.text(left + 2, 0, f"{'xyz'[axis]} = {round(at_mm)}", fontsize=7)
        if axis:
            axes.text(left + 4, len(plane) - 16, "L", fontsize=7)
        left += plane.shape[1]
    axes.set_axis_off()
    return scale


def map_rows(
    maps: dict[str, nib.Nifti1Image],
    unit: str,
    solid: dict[str, nib.Nifti1Image] | None = None,
    **style: Any,
) -> "Figure":
    """A row of slices for each titled map. Its `solid` and `style` go to `draw_map`."""
    figure = new_figure(10, 1.65 * len(maps))
    figure.set_layout_engine("none")  # the automatic layout takes longer than all the drawing
    height = 1 / len(maps)
    for row, (title, image) in enumerate(maps.items()):
        bottom = 1 - (row + 1) * height
        axes = figure.add_axes((0.01, bottom + 0.02 * height, 0.9, 0.86 * height))
        scale = draw_map(axes, image, solid=solid[title] if solid else None, **style)
        figure.text(0.01, bottom + 0.89 * height, literal(title))
        bar = figure.add_axes((0.915, bottom + 0.12 * height, 0.012, 0.7 * height))
        figure.colorbar(scale, cax=bar, label=unit).ax.locator_params(nbins=4)
    return figure
