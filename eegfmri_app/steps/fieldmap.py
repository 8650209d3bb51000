"""A run's distortion, from whichever kind of BIDS field map is meant for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.records import BoldFiles, ImageFile
from eegfmri_app.errors import DataError
from eegfmri_app.mri import distortion as fields
from eegfmri_app.mri.coregister import to_fieldmap
from eegfmri_app.mri.distortion import Distortion, Readout
from eegfmri_app.mri.grids import Volume
from eegfmri_app.mri.opposed import field_from_opposed
from eegfmri_app.steps.bold_sidecar import read_echo_time, read_readout
from eegfmri_app.steps.images import open_image, read_volume, volumes_of

_HZ_PER_UNIT = {"hz": 1.0, "rad/s": 1 / (2 * np.pi), "t": 42.577e6}


@dataclass(frozen=True)
class Correction:
    distortion: Distortion
    source: str
    """The kind of field map, in words."""


@dataclass(frozen=True)
class _Field:
    hz: Volume
    magnitude: Volume | None
    """An undistorted image in the field's world; None if that is the BOLD reference's."""
    source: str


@dataclass(frozen=True)
class _Epi:
    image: Volume
    mm_per_hz: Floats
    """(3,) how far, and which way in the world, the field displaces it."""

    @classmethod
    def of(cls, image: Volume, readout: Readout) -> "_Epi":
        return cls(image, image.affine[:3, readout.axis] * readout.time_s)

    def opposes(self, other: "_Epi") -> bool:
        lengths = np.linalg.norm(self.mm_per_hz) * np.linalg.norm(other.mm_per_hz)
        return bool(self.mm_per_hz @ other.mm_per_hz < -0.95 * lengths)


def estimate_distortion(bold: BoldFiles, reference: Volume, seed: int) -> Correction:
    """The field on the reference's grid. Of several kinds of map, the first that can be used."""
    readout = read_readout(bold.echoes[0], reference.data.shape)
    field = _first_usable(bold.fieldmaps, _Epi.of(reference, readout))
    matrix = np.eye(4)

    def placed() -> Distortion:
        return Distortion(field.hz.moved(np.linalg.inv(matrix)).on(reference, extend=True), readout)

    if field.magnitude is not None:
        # Twice, since the reference can only be corrected once the field has been placed.
        for _ in range(2):
            matrix = to_fieldmap(placed().undo(reference), field.magnitude, matrix, seed)
    return Correction(placed(), field.source)


def _first_usable(files: Sequence[ImageFile], bold: _Epi) -> _Field:
    sets: dict[str, dict[str, ImageFile]] = {}
    for file in sorted(files, key=lambda file: file.path):
        name, _, suffix = file.path.name.split(".")[0].rpartition("_")
        sets.setdefault(name, {})[suffix] = file
    problems = []
    if epis := [
        found["epi"] for name, found in sets.items() if "epi" in found and "part-phase" not in name
    ]:
        try:
            return _from_opposed(epis, bold)
        except DataError as error:
            problems.append(str(error))
    for found in sets.values():
        if found.keys() & {"fieldmap", "phasediff", "phase1", "phase2"}:
            try:
                return _from_measured(found)
            except DataError as error:
                problems.append(str(error))
    raise DataError("; ".join(problems) or "there is no phase, fieldmap or epi image among them")


def _from_measured(files: dict[str, ImageFile]) -> _Field:
    name = next(iter(files.values())).path.name
    magnitudes = [files[key] for key in ("magnitude", "magnitude1", "magnitude2") if key in files]
    if not magnitudes:
        raise DataError(f"{name} has no magnitude image beside it")
    magnitude = read_volume(magnitudes[0].path)
    if "fieldmap" in files:
        unit = str(files["fieldmap"].metadata.get("Units")).lower()
        if unit not in _HZ_PER_UNIT:
            raise DataError(f"the sidecar of {name} has no Units of Hz, rad/s or T")
        raw = read_volume(files["fieldmap"].path)
        mask = fields.reliable_voxels(magnitude.on(raw))
        hz, source = raw.holding(raw.data * _HZ_PER_UNIT[unit]), "a directly measured field map"
    else:
        difference, gap_s = _phase_difference(files)
        mask = fields.reliable_voxels(magnitude.on(difference))
        hz, source = fields.field_from_phase(difference, mask, gap_s), "a phase-difference map"
    return _Field(fields.regularised(hz, mask), magnitude, source)


def _phase_difference(files: dict[str, ImageFile]) -> tuple[Volume, float]:
    """In radians, and the time between its echoes."""
    if "phasediff" in files:
        file = files["phasediff"]
        phase = read_volume(file.path)
        radians = fields.as_radians(phase.data)
        gap_s = read_echo_time(file, "EchoTime2") - read_echo_time(file, "EchoTime1")
    elif files.keys() >= {"phase1", "phase2"}:
        file = files["phase2"]
        first, phase = read_volume(files["phase1"].path), read_volume(file.path)
        if first.data.shape != phase.data.shape:
            raise DataError(f"{file.path.name} and its phase1 image differ in shape")
        radians = fields.as_radians(phase.data) - fields.as_radians(first.data)
        gap_s = read_echo_time(file) - read_echo_time(files["phase1"])
    else:
        raise DataError("only one of phase1 and phase2 is there")
    if gap_s == 0:
        raise DataError(f"the two echo times of {file.path.name} are equal")
    return phase.holding(radians), gap_s


def _from_opposed(files: Sequence[ImageFile], bold: _Epi) -> _Field:
    epis = []
    for file in files:
        middle = np.median(list(islice(volumes_of(file.path), 10)), axis=0)
        image = Volume(middle, open_image(file.path).affine)
        epis.append(_Epi.of(image, read_readout(file, middle.shape)))
    # Two field map images share a contrast, so they come before one of them with the run itself.
    pairs = [*combinations(epis, 2), *((bold, epi) for epi in epis)]
    pair = next((pair for pair in pairs if pair[0].opposes(pair[1])), None)
    if pair is None:
        raise DataError(f"no image has a phase encoding opposed to that of {files[0].path.name}")
    first, second = pair[0].image, pair[1].image.on(pair[0].image, order=2, extend=True)
    voxels_per_hz = np.array([np.linalg.solve(first.affine[:3, :3], e.mm_per_hz) for e in pair])
    axis = int(np.abs(voxels_per_hz[0]).argmax())
    hz = field_from_opposed(first, second, axis, voxels_per_hz[:, axis])
    corrected = Distortion(hz, Readout(axis, voxels_per_hz[0, axis])).undo(first)
    return _Field(hz, None if pair[0] is bold else corrected, "opposed phase-encoding images")
