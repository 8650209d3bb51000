"""A head with a known warp from the template, and the images that a scanner would take of it."""

import json
from functools import cache

import nibabel as nib
import numpy as np
from scipy import ndimage

from eegfmri_app.bids.records import BoldFiles, ImageFile
from eegfmri_app.mri.grids import Volume, box, depth_mm, transform
from eegfmri_app.mri.realign import rigid_matrix
from eegfmri_app.mri.warps import Mapping
from eegfmri_app.resources.templates import DEFAULT_SPACE, load_template
from eegfmri_app.steps.anatomy import template_tissues
from eegfmri_app.steps.records import Anatomy

ORIGIN = np.zeros(3)
POSE = rigid_matrix(np.array([8, 25, -30, 0.25, -0.05, 0.08]), ORIGIN) @ np.diag(
    [0.9, 0.95, 0.92, 1]
)
"""From the template to the head, before its bend."""
MARKER_MNI = np.array([-39.0, -21.0, 45.0])


def to_head(points_mni):
    """The true warp: a bend of up to 3 mm along each axis, then the pose."""
    return transform(POSE, points_mni + 3 * np.sin(points_mni[:, [1, 2, 0]] / 30))


def to_mni(points):
    found = bent = transform(np.linalg.inv(POSE), points)
    for _ in range(4):
        found = bent - 3 * np.sin(found[:, [1, 2, 0]] / 30)
    return found


@cache
def contrasts():
    """By name, what the template's head looks like at 2 mm."""
    grid = box(np.array([[-96.0, -130, -120], [96, 100, 106]]), 2.0)
    tissues = template_tissues(grid)
    gm, wm, csf = (part.data for part in tissues.parts)
    outside_mm = depth_mm(grid.holding(tissues.brain.data < 0.5))
    scalp = (outside_mm > 7) & (outside_mm < 14)
    x, y, z = grid.points().T.reshape(3, *gm.shape)
    neck = (np.hypot(x, y + 30) < 55) & (z < -40) & (outside_mm > 7)
    brain = Volume.of(load_template().t1).averaged_on(grid).data
    labels = np.argmax([1 - gm - wm - csf, gm, wm, csf], axis=0)
    images = {
        "head": 600 * (brain + 0.8 * (scalp | neck)),
        "brain": 600 * brain,
        "bold": 1000 * (gm + 0.75 * wm + 1.2 * csf + 0.1 * scalp),
        "labels": labels,
    }
    return {name: grid.holding(data.astype(np.float32)) for name, data in images.items()}


def scanner_grid(voxel_mm, extent_mm=(184, 216, 176), tilt=0.0, centre_mni=(0, -16, 6)):
    """An empty grid around the head, tilted about x by radians."""
    shape = (np.array(extent_mm) / voxel_mm).astype(int)
    affine = nib.affines.from_matvec(np.eye(3) * voxel_mm, -(shape - 1) / 2 * voxel_mm)
    turn = rigid_matrix(np.array([*transform(POSE, np.array(centre_mni)), tilt, 0, 0]), ORIGIN)
    return Volume(np.zeros(shape, np.float32), turn @ affine)


def scan(name, grid, movement=None):
    """One image of the head, which `movement` (4, 4) has carried from its usual place."""
    points = (
        grid.points() if movement is None else transform(np.linalg.inv(movement), grid.points())
    )
    source = contrasts()[name]
    if name == "labels":
        return grid.holding(source.sample(to_mni(points), order=0))
    return grid.holding(source.blurred(grid.voxel_mm.mean()).sample(to_mni(points)))


def blob(grid, centre_mni, sigma_mm=6.0):
    squared = np.sum((grid.points() - to_head(np.array([centre_mni], float))) ** 2, axis=1)
    return np.exp(-squared / (2 * sigma_mm**2)).reshape(grid.data.shape)


def noisy(data, sd, seed=0):
    return np.abs(data + sd * np.random.default_rng(seed).standard_normal(data.shape))


def planted_field_hz(grid):
    """Lumps of either sign at the front and on one side, as the sinuses and an ear make."""
    field = 110 * blob(grid, (0, 45, -15), 24) - 70 * blob(grid, (-55, -20, -20), 20)
    return grid.holding(field.astype(np.float32))


def distorted(image, field_hz, axis, readout_s):
    """Each voxel's signal is laid down where the field puts it, so no inverse is involved."""
    data, shifts = (np.moveaxis(a, axis, -1) for a in (image.data, field_hz.data * readout_s))
    edges = np.arange(data.shape[-1] + 1) - 0.5
    result = np.zeros_like(data)
    for line in np.ndindex(data.shape[:2]):
        moved = edges + np.interp(edges, edges[1:] - 0.5, shifts[line])
        result[line] = np.diff(np.interp(edges, moved, np.append(0, np.cumsum(data[line]))))
    return image.holding(np.moveaxis(result, -1, axis))


def save(path, data, affine, axes=None, **sidecar):
    """Write an image and its sidecar, in the axis order `axes`, such as "LAS"."""
    image = nib.Nifti1Image(np.asarray(data, np.float32), affine)
    if axes:
        orientations = nib.io_orientation(affine), nib.orientations.axcodes2ornt(axes)
        image = image.as_reoriented(nib.orientations.ornt_transform(*orientations))
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
    path.with_name(path.name.split(".")[0] + ".json").write_text(json.dumps(sidecar))
    return ImageFile(path, sidecar)


def run_files(*echoes, tr_s=2.0, **others):
    volumes = nib.load(echoes[0].path).shape[3]
    return BoldFiles({"sub": "01", "task": "rest"}, echoes, tr_s, volumes, **others)


def true_mapping():
    grid = box(np.array([[-88.0, -124, -88], [88, 92, 100]]), 4.0)
    points = grid.points()
    return Mapping.from_shifts((to_head(points) - points).reshape(*grid.data.shape, 3), grid.affine)


def true_anatomy(folder):
    """An `Anatomy` made from the truth, which costs no registration."""
    grid, mapping = scanner_grid(2.0), true_mapping()
    labels = scan("labels", grid)
    images = {
        "t1w": scan("head", grid).image(),
        "mask": labels.holding(ndimage.binary_fill_holes(labels.data)).image(np.uint8),
        "tissues": labels.image(np.uint8),
        "to_template": mapping.image(),
        "to_t1w": mapping.inverse(grid.at(6.0)).image(),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, image in images.items():
        image.to_filename(folder / f"{name}.nii")
    paths = {name: folder / f"{name}.nii" for name in images}
    return Anatomy(DEFAULT_SPACE, **paths, skull_stripped=False)
