"""The report sections of `power`."""

from typing import TYPE_CHECKING, Any

import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app.analyses.maps import SUBJECT_Z, GroupMap, significant_parts
from eegfmri_app.analyses.power.settings import Settings
from eegfmri_app.analyses.wording import LABOUNEK
from eegfmri_app.report.brain import map_rows
from eegfmri_app.report.section import ReportSection, literal, new_figure
from eegfmri_app.run import AlignedRun

if TYPE_CHECKING:
    from eegfmri_app.analyses.power.participant import RunFit

_SHARED_TASK = "Both signals may follow the task, so these maps do not show coupling."


def new_section(settings: Settings) -> ReportSection:
    bands = ", ".join(f"{name} {low:g}–{high:g}" for name, (low, high) in settings.bands.items())
    smoothing_mm = settings.denoise.resolved().smoothing_fwhm_mm
    return ReportSection(
        "power",
        "BOLD against EEG power",
        methods=[
            f"The EEG spectrum of each volume (taper: {settings.taper}) gave "
            f"absolute and relative power ({bands} Hz) and "
            "the root-mean-square frequency (Labounek 2018). Each was convolved with the canonical "
            f"response and fitted to the BOLD (smoothed by {smoothing_mm:g} mm) in a GLM of its "
            "own, prewhitened for AR(1) plus white noise."
        ],
        references=[LABOUNEK],
    )


def show_regressors(
    section: ReportSection, names: list[str], run: AlignedRun, fit: "RunFit"
) -> None:
    figure = new_figure(10, 1 + 0.3 * len(names))
    axes = figure.subplots()
    offsets = -5 * np.arange(len(names))
    axes.plot(run.bold_times_s, fit.courses + offsets, color="C0", linewidth=0.8)
    if (events := run.events()) is not None:
        spans = np.column_stack([events["onset"], np.maximum(events["duration"].fillna(0), 0.3)])
        axes.broken_barh(spans.tolist(), (offsets[-1] - 4, 9 - offsets[-1]), color="0.9", zorder=0)
    axes.set_yticks(offsets, names)
    axes.set(xlabel="time (s)", xlim=(0, run.volumes * run.tr_s))
    section.add_figure(
        figure,
        f"The regressors of {run.name} after convolution, 5 standard deviations apart. Gaps are "
        "volumes that were left out, and events are shaded.",
    )


def show_subject_maps(
    section: ReportSection, maps: dict[str, nib.Nifti1Image], adjusted: bool, has_task: bool
) -> None:
    which = "With the task regressed out" if adjusted else "As in the paper"
    caveat = f" {_SHARED_TASK}" if has_task and not adjusted else ""
    section.add_figure(
        map_rows(maps, "z", threshold=SUBJECT_Z),
        f"{which}: BOLD against each regressor. |z| > {SUBJECT_Z} is solid, uncorrected.{caveat}",
    )


def show_group_maps(
    section: ReportSection, maps: dict[str, GroupMap], title: str, task: bool
) -> None:
    images = {name: each.images["z"] for name, each in maps.items()}
    solid = significant_parts(maps)
    section.add_figure(
        map_rows(images, "z", solid=solid),
        f"{title}. Clusters with p < 0.05, corrected over voxels and regressors, are solid."
        + f" {_SHARED_TASK}" * task,
    )


def show_stimulus(section: ReportSection, table: pd.DataFrame, unit: str) -> None:
    """`table` is regressors by trial types."""
    largest = float(np.abs(table.fillna(0).to_numpy()).max()) or 1.0
    caption = "How each regressor follows each trial type."
    _show_matrix(section, table.T, unit, caption, cmap="RdBu_r", vmin=-largest, vmax=largest)


def show_information(section: ReportSection, table: pd.DataFrame) -> None:
    caption = "Mutual information between the group maps. Higher means more alike."
    _show_matrix(section, table.mask(np.eye(len(table), dtype=bool)), "bits", caption)


def _show_matrix(
    section: ReportSection, table: pd.DataFrame, unit: str, caption: str, **style: Any
) -> None:
    figure = new_figure(8, 1.8 + 0.3 * len(table))
    axes = figure.subplots()
    figure.colorbar(axes.imshow(table.to_numpy(), aspect="auto", **style), label=unit)
    axes.set_xticks(range(table.shape[1]), table.columns, rotation=40, ha="right")
    axes.set_yticks(range(len(table)), [literal(name) for name in table.index])
    section.add_figure(figure, caption)
