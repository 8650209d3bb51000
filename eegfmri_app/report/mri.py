"""The report's sections on anatomy, BOLD and confounds."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.mri.anatomy import WM, AnatomyFit, Target
from eegfmri_app.mri.checks import MIN_WARP_FIT, Check
from eegfmri_app.mri.confounds import Compartments
from eegfmri_app.mri.coregister import TissueShares
from eegfmri_app.mri.grids import Volume
from eegfmri_app.report.mri_figures import carpet, overlay
from eegfmri_app.report.section import ReportSection
from eegfmri_app.settings.mri import MriSettings

_ECHO_WEIGHTS = {"tsnr": "temporal SNR", "tsnr_te": "temporal SNR times echo time"}
_GLOVER = "Glover, Li and Ress (2000). Magnetic Resonance in Medicine 44, 162–167."


def own_anatomy_section(space: str, sources: Sequence[str]) -> ReportSection:
    section = ReportSection("anatomy", "Anatomy")
    section.add_text(f"From {'the aligned mean of ' * (len(sources) > 1)}{', '.join(sources)}.")
    section.methods.append(
        f"T1-weighted images were corrected for bias (N4) and warped to {space} (affine, then SyN "
        "with mutual information; ANTs). The template's brain mask was carried back, and the "
        "brain divided into CSF, grey and white matter by three-class Otsu thresholds."
    )
    return section


def imported_anatomy_section(source: str) -> ReportSection:
    section = ReportSection("anatomy", "Anatomy")
    section.add_text(
        f"From fMRIPrep's {source}. The warp is checked against the built-in template."
    )
    section.methods.append("The T1-weighted image, its mask and its warp were fMRIPrep's.")
    return section


def add_anatomy(
    section: ReportSection, fit: AnatomyFit, warped: Volume, target: Target, score: float
) -> None:
    brain = fit.mask.at(4.0)
    outlines = {"brain": fit.mask, "white matter": fit.tissues.holding(fit.tissues.data == WM)}
    section.add_figure(
        overlay({"T1w": fit.t1w}, outlines, brain),
        "The brain's outline should follow the cortex, and white matter's the bright tissue.",
    )
    inside = target.fine.data[target.brain.data > 0.5]
    bright = target.fine.holding(target.fine.data > np.percentile(inside, 65))
    section.add_figure(
        overlay(
            {"T1w, warped": warped, "Template": target.fine},
            {"template's brain": target.brain, "template's white matter": bright},
            target.brain.at(4.0),
        ),
        f"The warp has a fit of {score:.2f}; under {MIN_WARP_FIT} counts as failed. The fit is the "
        "correlation of the two images' fine detail. Ventricles and the brain's edge should match "
        "the outlines; single folds need not.",
    )


def own_bold_section(
    space: str,
    *,
    slice_corrected: bool,
    echo_weights: str | None,
    field_source: str | None,
    has_t1w: bool,
) -> ReportSection:
    sentences = [
        "Head movement was estimated from the raw BOLD volumes by rigid least squares.",
        "Slices were moved to the middle of the acquisition by windowed sinc interpolation."
        if slice_corrected
        else "Slice timing was not corrected.",
        f"Distortion was corrected from {field_source}."
        if field_source
        else "Distortion was not corrected.",
        "BOLD was registered rigidly to the T1-weighted image by mutual information (ANTs)."
        if has_t1w
        else "For want of a T1-weighted image, BOLD was warped straight to the template (ANTs).",
        f"It was resampled to {space} at 3 mm in one quadratic B-spline interpolation.",
    ]
    if echo_weights:
        sentences.append(
            "Echoes shared the first echo's realignment, and were averaged with weights of "
            f"{_ECHO_WEIGHTS[echo_weights]}."
        )
    section = ReportSection("bold", "BOLD", methods=sentences)
    section.add_text(" ".join(sentences[1:]))
    return section


def imported_bold_section(source: str, space: str, anatomy_note: str) -> ReportSection:
    section = ReportSection("bold", "BOLD")
    section.methods.append(f"BOLD was preprocessed by fMRIPrep in {space}, and resampled to 3 mm.")
    section.add_text(f"From fMRIPrep's {source}.")
    if anatomy_note:
        section.add_text(f"{anatomy_note} The template stands in for this subject's anatomy.")
    return section


def add_registration(
    section: ReportSection, images: Mapping[str, Volume], tissues: TissueShares, check: Check
) -> None:
    """A figure and a number, and a call for attention if the registration failed."""
    if check.fit < check.least:
        section.attention.append(
            f"The registration of BOLD to the {check.against} failed: fit {check.fit:.2f}, "
            f"under {check.least}."
        )
    section.add_figure(
        overlay(images, {"brain": tissues.brain, "white matter": tissues.wm}, tissues.brain),
        f"BOLD under the outlines of the {check.against}. The fit is {check.fit:.2f}; under "
        f"{check.least} counts as failed. It is the correlation of BOLD's fine detail with what "
        "the tissues predict. The ventricles should lie inside the white matter's inner outline.",
    )


def add_coverage(
    section: ReportSection, mean: Volume, mask: Volume, coverage: float, median_snr: float
) -> None:
    section.add_figure(
        overlay({"Mean BOLD in the template's space": mean}, {"voxels analysed": mask}, mask),
        f"The mask holds {coverage:.0%} of the template's brain, at a median temporal SNR of "
        f"{median_snr:.0f}. It leaves out dropout, and what lay outside the field of view.",
    )


def confounds_section(
    table: pd.DataFrame,
    usable: Bools,
    non_steady: int,
    settings: MriSettings,
    physio_sources: Mapping[str, str],
) -> ReportSection:
    section = ReportSection("confounds", "Movement and confounds")
    displacement = table["framewise_displacement"][non_steady:]
    section.add_text(
        f"{usable.sum()} of {len(usable)} volumes are usable: {non_steady} were not yet steady, "
        f"and {(~usable).sum() - non_steady} moved by over {settings.gross_motion_mm:g} mm. "
        f"Framewise displacement has a mean of {displacement.mean():.2f} mm and a maximum of "
        f"{displacement.max():.2f} mm."
    )
    section.methods.append(
        "Volumes that were not yet steady, or had a framewise displacement over "
        f"{settings.gross_motion_mm:g} mm, were left out."
    )
    used = " and ".join(f"{name} from {source}" for name, source in physio_sources.items())
    section.add_text(f"RETROICOR uses {used}." if used else "There are no physiological confounds.")
    if used:
        section.methods.append(f"RETROICOR terms (Glover et al., 2000) used {used}.")
        section.references.append(_GLOVER)
    if "heart_rate" in table:
        section.add_text(f"The median heart rate is {table['heart_rate'].median():.0f} a minute.")
    return section


def add_carpet(
    section: ReportSection,
    series: Floats,
    parts: Compartments,
    table: pd.DataFrame,
    usable: Bools,
    tr_s: float,
    settings: MriSettings,
    eeg_traces: Mapping[str, Floats],
) -> None:
    groups = {
        "Grey matter": (parts.grey_share > 0.6, 180),
        "White matter": (parts.white, 50),
        "Ventricles": (parts.ventricles, 20),
        "Brain's edge": (parts.edge, 40),
    }
    trend = np.vander(np.linspace(-1, 1, len(series)), 2)
    rows = {}
    for name, (members, count) in groups.items():
        if members.any():
            chosen = np.flatnonzero(members)[np.linspace(0, members.sum() - 1, count).astype(int)]
            values = series[:, chosen].astype(float)
            values -= trend @ np.linalg.lstsq(trend[usable], values[usable], rcond=None)[0]
            rows[name] = values / np.maximum(values[usable].std(axis=0), 1e-30)
    section.add_figure(
        carpet(rows, table, usable, tr_s, settings.gross_motion_mm, eeg_traces),
        "Each row of the carpet is a voxel, less its linear trend and before any denoising. Grey "
        "bands mark volumes that are left out. A stripe across all tissues that lines up with "
        "movement and with bad EEG is an artifact that both share, and could pass for coupling.",
    )


def add_noise_components(section: ReportSection, features: pd.DataFrame) -> None:
    noise = features[features["noise"] != ""]
    section.add_text(
        f"Of {len(features)} ICA components, {len(noise)} count as noise. They are removed only "
        "by a denoising strategy that names them."
    )
    if len(noise):
        names = {
            "noise": "why",
            "edge_share": "share at the edge",
            "grey_share": "share in grey matter",
            "ventricle_share": "share in ventricles",
            "fast_share": "power over 0.1 Hz",
            "motion_r2": "R² with motion",
        }
        shown = noise[list(names)].round(2).rename(columns=names)
        shown.insert(0, "confound", [f"ica_noise_{index:02d}" for index in range(len(noise))])
        section.add_table(shown, "ICA components that count as noise.")
