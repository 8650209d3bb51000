"""Where the electrodes are: as measured, else where their names put them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.channels import name_key
from eegfmri_app.bids.index import read_sidecar
from eegfmri_app.bids.numbers import as_number
from eegfmri_app.bids.tables import read_cells
from eegfmri_app.errors import DataError

Points: TypeAlias = dict[str, Floats]
"""(3,) positions by lower-case name, in metres in MNE's head frame unless said otherwise."""

_TEN_FIVE = "fsaverage_1005"
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_MASTOIDS = {"m1": "tp9", "m2": "tp10", "a1": "t9", "a2": "t10"}
_EGI_NETS = ((32, "32"), (65, "65_1.0"), (129, "129"), (257, "257"))
_LANDMARKS = {"nasion": ("nas", "nasion", "nz"), "lpa": ("lpa",), "rpa": ("rpa",)}
_HEAD_RADIUS_M = 0.095
_WORST_FIT_M = 0.03


@dataclass(frozen=True)
class Layout:
    points: Points
    landmarks: Points  # nasion, lpa and rpa
    measured: bool = False
    note: str | None = None


@cache
def _standard(kind: str) -> tuple[Layout, dict[str, str]]:
    """One of MNE's montages in the head frame, and the spelling of each of its names."""
    montage = mne.channels.make_standard_montage(kind)
    montage.apply_trans(mne.channels.compute_native_head_t(montage))
    found = montage.get_positions()
    points = {name.casefold(): position for name, position in found["ch_pos"].items()}
    spelling = {name.casefold(): name for name in found["ch_pos"]}
    if kind == _TEN_FIVE:
        points |= {old: points[new] for old, new in (_MASTOIDS | _OLD_NAMES).items()}
        spelling |= {name: name.upper() for name in _MASTOIDS}
        spelling |= {old: spelling[new] for old, new in _OLD_NAMES.items()}
    return Layout(points, {name: found[name] for name in _LANDMARKS}), spelling


def standard_spelling(name: str) -> str | None:
    """`FP1.` is `Fp1`, `T3` is `T7` and `e012` is `E12`; None for what names no electrode."""
    key = name_key(name)
    if egi := re.fullmatch(r"e0*([1-9]\d{0,2})", key):
        return f"E{egi[1]}"
    return _standard(_TEN_FIVE)[1].get(key)


def _by_name(keys: Sequence[str]) -> Layout:
    """The 10-05 system, or the EGI net that has as many electrodes."""
    numbers = [int(key[1:]) for key in keys if re.fullmatch(r"e\d{1,3}", key)]
    net = next((name for size, name in _EGI_NETS if max(numbers, default=999) <= size), None)
    if net is None or 2 * len(numbers) < len(keys):
        layout = _standard(_TEN_FIVE)[0]
        biosemi = sum(bool(re.fullmatch(r"[a-h]\d{1,2}", key)) for key in keys) > 0.9 * len(keys)
        # BioSemi's C3 and the like are places in a bundle of wires, and not on the 10-05 grid.
        return Layout({}, layout.landmarks) if biosemi and "b1" in keys else layout
    layout = _standard(f"GSN-HydroCel-{net}")[0]
    vertex = {
        name: layout.points["cz"]
        for name in ("vref", f"e{net[:3].rstrip('_')}")
        if "cz" in layout.points
    }
    return Layout(vertex | layout.points, layout.landmarks)


def find_layout(names: Sequence[str], electrodes: Path | None, coordsystem: Path | None) -> Layout:
    """Positions for as many of these EEG channels as have one."""
    keys = [name.casefold() for name in names]
    standard = _by_name(keys)
    if electrodes is None:
        return standard
    listed = _read_points(electrodes)
    given = {key: listed[key] for key in keys if key in listed}
    if len(given) < max(4, len(keys) / 2):
        note = f"{electrodes.name} places only {len(given)} channels, so names were used."
        return Layout(standard.points, standard.landmarks, note=note)
    system = read_sidecar(coordsystem) if coordsystem else {}
    centre, radii = _sphere(np.array(list(given.values())))
    ideal = bool(np.std(radii) < 0.005 * np.mean(radii))
    if ideal and given.keys() <= standard.points.keys():
        note = f"{electrodes.name} holds points on a sphere, not measurements, so names were used."
        return Layout(standard.points, standard.landmarks, note=note)
    # Stated units are often wrong, and heads differ far less than units do.
    scale = _HEAD_RADIUS_M / float(np.mean(radii))
    if not ideal and abs(np.log10(scale) - round(np.log10(scale))) < 0.2:
        scale = 10.0 ** round(np.log10(scale))
    landmarks = {} if ideal else _landmarks(system, listed)
    given, landmarks = ({k: (p - centre) * scale for k, p in x.items()} for x in (given, landmarks))
    layout = _by_landmarks(given, landmarks, standard) or _by_fit(
        given, system, standard, electrodes
    )
    notes = [layout.note] if layout.note else []
    if by_name := [n for n in names if n.casefold() in standard.points.keys() - given.keys()]:
        notes.append(f"{electrodes.name} lacks {', '.join(by_name)}: placed by name.")
    return Layout(standard.points | layout.points, layout.landmarks, not ideal, " ".join(notes))


def _read_points(path: Path) -> Points:
    """In the file's own units and frame. A position of all zeros stands for none."""
    table = read_cells(path, ("name", "x", "y", "z"))
    positions = np.column_stack([table.numbers(axis) for axis in "xyz"])
    return {
        (standard_spelling(name) or name_key(name)).casefold(): position
        for name, position in zip(table.text("name"), positions, strict=True)
        if name and np.isfinite(position).all() and position.any()
    }


def _sphere(points: Floats) -> tuple[Floats, Floats]:
    """The centre of the best sphere through (points, 3), and each point's distance from it."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, np.sum(points**2, axis=1))[0][:3]
    return centre, np.linalg.norm(points - centre, axis=1)


def _landmarks(system: dict[str, Any], listed: Points) -> Points:
    found = dict(listed)
    stated = system.get("AnatomicalLandmarkCoordinates")
    for name, point in stated.items() if isinstance(stated, dict) else ():
        values = [as_number(value) for value in point] if isinstance(point, list) else []
        if len(values) == 3 and None not in values:
            found[name.casefold()] = np.array(values)
    return {
        landmark: found[name]
        for landmark, names in _LANDMARKS.items()
        for name in reversed(names)
        if name in found
    }


def _misfit_m(points: Points, standard: Layout) -> float:
    shared = points.keys() & standard.points.keys()
    distances = [np.linalg.norm(points[key] - standard.points[key]) for key in shared]
    return float(np.median(distances)) if distances else 0.0


def _by_landmarks(given: Points, landmarks: Points, standard: Layout) -> Layout | None:
    """The head frame that the landmarks define, unless they are in another frame or unit."""
    distances = [float(np.linalg.norm(point)) for point in landmarks.values()]
    if len(distances) < 3 or not all(0.05 < distance < 0.15 for distance in distances):
        return None
    to_head = mne.transforms.get_ras_to_neuromag_trans(*(landmarks[name] for name in _LANDMARKS))
    points, marks = (
        {key: mne.transforms.apply_trans(to_head, point) for key, point in group.items()}
        for group in (given, landmarks)
    )
    return Layout(points, marks) if _misfit_m(points, standard) < _WORST_FIT_M else None


def _by_fit(given: Points, system: dict[str, Any], standard: Layout, path: Path) -> Layout:
    """Turn and move the points onto the standard head: by their names, else by the stated axes."""
    shared = sorted(given.keys() & standard.points.keys())
    if len(shared) >= 6:
        ours, theirs = (np.array([p[key] for key in shared]) for p in (given, standard.points))
        left, _, right = np.linalg.svd((ours - ours.mean(0)).T @ (theirs - theirs.mean(0)))
        turn = left @ right  # may mirror: the names say which side is the left
        shift = theirs.mean(0) - ours.mean(0) @ turn
    else:
        frame = str(system.get("EEGCoordinateSystem", "")).casefold()
        if re.match(r"ctf|eeglab|4dbti|kit", frame):  # x points to the nose, y to the left
            turn = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])
        elif re.match(r"captrak|elekta|neuromag|mni|acpc|fsaverage|scanras|talairach", frame):
            turn = np.eye(3)
        else:
            raise DataError(
                f"{path} has no standard names, landmarks or known axes to show where the nose "
                "is. Give AnatomicalLandmarkCoordinates (NAS, LPA, RPA) in its coordsystem.json."
            )
        shift = _sphere(np.array(list(_standard(_TEN_FIVE)[0].points.values())))[0]
    points = {key: point @ turn + shift for key, point in given.items()}
    if (misfit_m := _misfit_m(points, standard)) > _WORST_FIT_M:
        raise DataError(
            f"The positions in {path} lie about {1000 * misfit_m:.0f} mm from where their names "
            "belong, however they are turned. Mend its rows, or remove it to place them by name."
        )
    note = f"{path.name} has no usable landmarks, so its points were fitted to a standard head."
    return Layout(points, standard.landmarks, note=note)
