"""A marker, a pulse and a distortion planted in a real run, and the checks of registration.

Run: OMP_NUM_THREADS=1 python benchmarks/mri_planted.py FOLDER [sides pulse distortion checks ica]
"""

import argparse
import sys
from functools import partial
from itertools import islice
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from mri_real import BOLD, DATA, TR_S, real_anatomy, run_files
from nilearn.glm.first_level import compute_regressor

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.records import ImageFile
from eegfmri_app.mri import anatomy as anatomies
from eegfmri_app.mri import coregister, physio
from eegfmri_app.mri.checks import MIN_COREGISTRATION_FIT, MIN_WARP_FIT
from eegfmri_app.mri.denoise import denoise, nuisance_matrix
from eegfmri_app.mri.grids import Volume
from eegfmri_app.mri.realign import make_reference
from eegfmri_app.mri.timing import SliceTiming
from eegfmri_app.resources.templates import DEFAULT_SPACE, load_target, load_template
from eegfmri_app.settings.mri import DenoiseSettings, MriSettings
from eegfmri_app.steps.anatomy import load_mapping
from eegfmri_app.steps.bold import preprocess_bold
from eegfmri_app.steps.bold_placement import place
from eegfmri_app.steps.confounds import compute_confounds
from eegfmri_app.steps.images import open_image, read_series, read_volume, volumes_of
from eegfmri_app.steps.records import BoldWithMotion

READOUT_S, ECHO_GAP_S = 0.028, 0.007


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder, self.anatomy = folder, real_anatomy(folder)
        self.reference = make_reference(list(islice(volumes_of(BOLD), 9)), open_image(BOLD).affine)
        self.placement = place(
            run_files(BOLD), self.reference, self.anatomy, DEFAULT_SPACE, False, 0
        )
        brain = Volume.of(load_template().grid)
        points_mni = brain.points(brain.data > 0)
        signal = self.reference.sample(self.placement.template_to_reference(points_mni))
        self.points_mni = points_mni[signal > 0.5 * np.median(signal)]

    def blob(self, centre_mni: tuple[float, ...], sigma_mm: float) -> Floats:
        centre = self.placement.template_to_reference(np.array([centre_mni], float))
        squared = np.sum((self.reference.points() - centre) ** 2, axis=1)
        return np.exp(-squared / (2 * sigma_mm**2)).reshape(self.reference.data.shape)

    def saved(self, name: str, data: Floats, axes: str = "LAS") -> Path:
        image = nib.Nifti1Image(data.astype(np.float32), self.reference.affine)
        turn = nib.io_orientation(image.affine), nib.orientations.axcodes2ornt(axes)
        path = self.folder / f"sub-02_{name}.nii"
        image.as_reoriented(nib.orientations.ornt_transform(*turn)).to_filename(path)
        return path

    def preprocessed(self, name: str, data: Floats, axes: str, **sidecar: object) -> BoldWithMotion:
        files = run_files(self.saved("bold", data, axes), **sidecar)
        arguments = (DEFAULT_SPACE, MriSettings(), [], 0, self.folder / name)
        return preprocess_bold(files, self.anatomy, *arguments)

    def sides(self) -> bool:
        marker_mni, worst_mm = (-39.0, -21.0, 45.0), 0.0
        data = np.stack(list(islice(volumes_of(BOLD), 6)), axis=-1)
        data[..., 1::2] *= 1 + 0.3 * self.blob(marker_mni, 5)[..., None]
        for axes in ("RAS", "LPI", "PSR", "IRP"):
            bold = self.preprocessed(axes, data, axes)
            mask = read_volume(bold.mask)
            series = read_series(bold.path, mask.data > 0)
            change = np.zeros(mask.data.shape)
            change[mask.data > 0] = series[1::2].mean(axis=0) - series[::2].mean(axis=0)
            change = mask.holding(change).blurred(6.0).data
            found = mask.points(change > 0.7 * change.max()).mean(axis=0)
            worst_mm = max(worst_mm, float(np.linalg.norm(found - marker_mni)))
            print(f"stored as {axes}: the marker at {marker_mni} is found at {found.round(1)}")
        return worst_mm < 3

    def pulse(self) -> bool:
        record = np.load(DATA / "mitdb" / "100.npz")
        beats_s = record["beats"] / record["sfreq"] - 10
        data = np.stack(list(volumes_of(BOLD)), axis=-1)
        times_s = np.argsort(np.r_[0:35:2, 1:35:2]) * TR_S / 35
        onsets_s = TR_S * np.arange(data.shape[3])
        lags_s = (times_s[:, None] + onsets_s)[..., None] - beats_s
        # A wave of fixed length after each beat, not the Fourier series that RETROICOR assumes.
        wave = np.exp(-(((lags_s - 0.3) / 0.18) ** 2)).sum(axis=-1)
        centres_mni = [(0, -25, -10), (40, 5, 0), (-10, -50, 50)]
        where = np.sum([self.blob(centre, 12) for centre in centres_mni], axis=0)
        sidecar = {"SliceTiming": times_s.tolist()}
        plain = self.preprocessed("plain", data, "LAS", **sidecar)
        data *= 1 + 0.04 * where[..., None] * (wave - wave.mean())
        pulsing = self.preprocessed("pulsing", data, "LAS", **sidecar)

        brain = read_volume(plain.mask)
        distances_mm = np.linalg.norm(brain.points()[:, None] - np.array(centres_mni), axis=2)
        mask = (brain.data > 0) & (distances_mm.min(axis=1) < 15).reshape(brain.data.shape)
        planted = read_series(pulsing.path, mask) - read_series(plain.path, mask)
        slices, removed = SliceTiming(times_s, 0, TR_S), []
        for name, beats in (
            ("its own heartbeats", beats_s),
            ("beats of 200 s later", beats_s - 200),
        ):
            phase = partial(physio.cardiac_phase, beats)
            terms = physio.retroicor(phase, onsets_s, slices, True, physio.CARDIAC_TERMS)
            nuisance = np.column_stack([np.ones(len(onsets_s)), *terms])
            left = denoise(planted, nuisance, np.ones(len(onsets_s), bool))
            removed.append(1 - left.var() / planted.var(axis=0).mean())
            print(
                f"RETROICOR ({nuisance.shape[1] - 1} terms) from {name} removes {removed[-1]:.0%}"
            )
        return removed[0] >= 0.8

    def distortion(self) -> bool:
        field_hz = 120 * self.blob((0, 40, -15), 22) - 70 * self.blob((-55, -20, -20), 18)
        head, rng = self.reference.data, np.random.default_rng(0)
        noise = 0.01 * np.percentile(head, 90) * rng.standard_normal((4, *head.shape))
        forward = distorted(head, field_hz * READOUT_S) + noise[0]
        backward = distorted(head, -field_hz * READOUT_S) + noise[1]
        phase = np.angle(
            head * np.exp(2j * np.pi * field_hz * ECHO_GAP_S) + noise[2] + 1j * noise[3]
        )
        magnitude = ImageFile(self.saved("magnitude1", head))
        echoes = {"EchoTime1": 0.004, "EchoTime2": 0.004 + ECHO_GAP_S}
        readout = {"PhaseEncodingDirection": "j", "TotalReadoutTime": READOUT_S}
        opposed = readout | {"PhaseEncodingDirection": "j-"}
        kinds = {
            "no field map": (),
            "direct": (ImageFile(self.saved("fieldmap", field_hz), {"Units": "Hz"}), magnitude),
            "phase difference": (ImageFile(self.saved("phasediff", phase), echoes), magnitude),
            "opposed": (ImageFile(self.saved("epi", backward), opposed),),
        }
        true_points = self.placement.template_to_reference(self.points_mni)
        truth = self.reference.voxels(true_points)
        truth[:, 1] += READOUT_S * self.reference.holding(field_hz).sample(true_points)
        print(f"planted: up to {READOUT_S * field_hz.max():.1f} voxels")
        worst = {}
        for kind, maps in kinds.items():
            files = run_files(BOLD, maps, **readout)
            found = place(
                files, self.reference.holding(forward), self.anatomy, DEFAULT_SPACE, True, 0
            )
            points = found.template_to_reference(self.points_mni)
            shifts = found.correction.distortion.shifts(points) if found.correction else 0
            errors = np.linalg.norm(self.reference.voxels(points) + shifts - truth, axis=1)
            median, most, worst[kind] = np.percentile(errors, [50, 99, 100])
            print(
                f"{kind}: error in voxels: median {median:.2f}, 99th percentile {most:.2f}, "
                f"worst {worst[kind]:.2f}; fit {found.check.fit:.2f}",
                *found.flags,
            )
        return all(error < 0.5 for kind, error in worst.items() if kinds[kind])

    def checks(self) -> bool:
        t1w, tissues = read_volume(self.anatomy.t1w), self.placement.tissues
        bold = self.placement.images["BOLD"]
        for shift_mm in (0, 2, 4, 6):
            shift = nib.affines.from_matvec(np.eye(3), np.full(3, shift_mm / np.sqrt(3)))
            placed = coregister.TissueShares(
                *(part.moved(shift).averaged_on(bold) for part in tissues.parts)
            )
            print(f"BOLD off by {shift_mm} mm: fit {coregister.tissue_fit(bold, placed):.2f}")
        mirrored = self.reference.holding(self.reference.data[::-1])
        mirrored_fit = coregister.to_anatomy(mirrored, t1w, tissues, 0).fit
        print(f"BOLD with left and right swapped, registered: fit {mirrored_fit:.2f}")

        for name, step in (("", 1), (", back to front", -1)):
            image = self.reference.holding(self.reference.data[:, ::step])
            direct = place(run_files(BOLD), image, None, DEFAULT_SPACE, False, 0)
            print(f"BOLD straight to the template{name}: fit {direct.check.fit:.2f}")

        target = anatomies.Target.of(load_target(DEFAULT_SPACE))
        coarse, mapping = t1w.at(2.0), load_mapping(self.anatomy)
        heads = {
            "at 2 mm": coarse.data,
            "at 2 mm, skull-stripped": coarse.data * read_volume(self.anatomy.mask).on(coarse).data,
            "at 2 mm, back to front": coarse.data[:, ::-1],
        }
        for name, data in heads.items():
            fit = anatomies.fit_anatomy(coarse.holding(data), target, 0)
            score, _ = anatomies.warp_fit(fit.t1w, fit.template_to_t1w, target)
            apart = fit.template_to_t1w(self.points_mni) - mapping(self.points_mni)
            apart_mm = np.linalg.norm(apart, axis=1).mean()
            print(f"T1w {name}: fit {score:.2f}, {apart_mm:.1f} mm from the 1 mm warp on average")
        return mirrored_fit < MIN_COREGISTRATION_FIT and score < MIN_WARP_FIT

    def ica(self) -> bool:
        """The run's own visual response must outlast the removal of ICA noise."""
        files, shared = run_files(BOLD), (MriSettings(), [], 0, self.folder / "ica")
        bold = preprocess_bold(files, self.anatomy, DEFAULT_SPACE, *shared)
        confounds = compute_confounds(files, bold, self.anatomy, None, None, *shared)
        table = pd.read_csv(confounds.path, sep="\t")
        events = pd.read_csv(
            BOLD.with_name(BOLD.name.replace("bold.nii.gz", "events.tsv")), sep="\t"
        )
        condition = np.array([events["onset"], events["duration"], np.ones(len(events))])
        task, _ = compute_regressor(condition, "spm", (np.arange(len(table)) + 0.5) * TR_S)
        series = read_series(bold.path, read_volume(bold.mask).data > 0)
        effects, noise = [], []
        for groups in ((), ("ica_noise",)):
            nuisance = nuisance_matrix(table, TR_S, DenoiseSettings(confounds=groups))
            cleaned = denoise(series, nuisance, confounds.usable)
            if not groups:
                model = denoise(task[:, 0], nuisance, confounds.usable)
                active = np.argsort(model @ cleaned / cleaned.std(axis=0))[-500:]
            effects.append(np.mean(model @ cleaned[:, active]))
            noise.append(cleaned.var())
        print(
            f"{table.filter(like='ica_noise').shape[1]} noise components take "
            f"{1 - noise[1] / noise[0]:.0%} of the brain's variance, and leave "
            f"{effects[1] / effects[0]:.0%} of the task's effect in its 500 strongest voxels"
        )
        return effects[1] > 0.9 * effects[0]


def distorted(data: Floats, shifts: Floats) -> Floats:
    """Each voxel's signal laid down `shifts` voxels further along the second axis."""
    edges, result = np.arange(data.shape[1] + 1) - 0.5, np.zeros_like(data)
    for i, k in np.ndindex(data.shape[0], data.shape[2]):
        moved = edges + np.interp(edges, edges[1:] - 0.5, shifts[i, :, k])
        result[i, :, k] = np.diff(np.interp(edges, moved, np.append(0, np.cumsum(data[i, :, k]))))
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for outputs; may be that of mri_scale.py")
    parser.add_argument(
        "parts", nargs="*", default=["sides", "pulse", "distortion", "checks", "ica"]
    )
    arguments = parser.parse_args()
    bench = Bench(arguments.folder)
    missed = [part for part in arguments.parts if not getattr(bench, part)()]
    sys.exit(f"goals missed: {', '.join(missed)}" if missed else 0)
