"""Maps packed for the report's viewer.

nilearn's viewer would put a page and a template of its own around every map, and a report has
dozens. Here they share one, and each map takes a byte for each voxel before compression.
"""

import base64
import re
import zlib
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from eegfmri_app.resources.templates import load_template

_MOST_MAPS = 120
_MOST_VOLUMES = 8
"""Of a file with many components. They come best first."""
_LEFT_OUT = re.compile(r"_stat-(effect|variance|p)_")


def _packed(data: Any, affine: Any) -> dict[str, Any]:
    data = np.nan_to_num(np.asarray(data, np.float32), posinf=0, neginf=0)
    largest = float(np.abs(data).max()) or 1.0
    codes = np.rint(data / largest * 127).astype(np.int8)
    return {
        "shape": data.shape,
        "toVoxel": np.linalg.inv(affine)[:3].tolist(),
        "largest": largest,
        "codes": base64.b64encode(zlib.compress(codes.tobytes())).decode(),
    }


def explorable_maps(folder: Path) -> dict[str, Any] | None:
    """The statistical maps and components under a subject's or the group's folder."""
    paths = [*folder.rglob("*_statmap.nii.gz"), *folder.rglob("*_components.nii.gz")]
    found: list[tuple[int, str, str, Any, int | None]] = []
    for path in sorted(path for path in paths if not _LEFT_OUT.search(path.name)):
        image = nib.load(path)
        name = re.sub(r"(sub|space)-\w+?_|_statmap|\.nii\.gz", "", path.name).replace("_", " ")
        if image.ndim == 3:
            found.append((0, path.parent.name, name, image, None))
        for index in range(min(image.shape[3], _MOST_VOLUMES) if image.ndim == 4 else 0):
            found.append((index, path.parent.name, f"{name}: {index + 1}", image, index))
    if not found:
        return None
    last = sorted(rank for rank, *_ in found)[:_MOST_MAPS][-1]
    maps = []
    for rank, analysis, name, image, volume in found:
        if rank <= last:
            data = image.dataobj if volume is None else image.dataobj[..., volume]
            maps.append({"analysis": analysis, "name": name, **_packed(data, image.affine)})
    template = load_template().t1.slicer[::2, ::2, ::2]
    return {"template": _packed(template.dataobj, template.affine), "maps": maps}
