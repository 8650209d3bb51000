"""The report's section, for a subject and for the group."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegfmri_app.analyses.hrf import figures
from eegfmri_app.analyses.hrf.comparison import Comparison
from eegfmri_app.analyses.hrf.findings import describe_fit
from eegfmri_app.analyses.hrf.inputs import RunInputs
from eegfmri_app.analyses.hrf.series import RunSeries
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.analyses.hrf.summary import PEAK_UNIT, Key, Maps, Summary, as_images
from eegfmri_app.analyses.hrf.verdicts import Variant
from eegfmri_app.analyses.results import ALPHA
from eegfmri_app.arrays import Bools
from eegfmri_app.report.brain import map_rows, peak_mni
from eegfmri_app.report.section import ReportSection
from eegfmri_app.resources.atlases import Atlas
from eegfmri_app.sources.space import SourceSpace
from eegfmri_app.stats.signflip import LEAST_SUBJECTS
from eegfmri_app.steps.inverse import describe_inverse

_CURVES_SHOWN = 4
_ROWS_SHOWN = 10
_EXPLAINED = {
    "trust": "Beyond chance (trust)",
    "r2": "Fitted response",
    "r2canonical": "Canonical response",
    "r2sensor": "Sensor input, canonical response",
}
_REFERENCE = (
    "Prokopiou PC et al. Modeling the hemodynamic response function using EEG-fMRI data during "
    "eyes-open resting-state conditions and motor task execution."
)


def new_section(settings: Settings, space: SourceSpace, atlas: Atlas) -> ReportSection:
    bands = ", ".join(f"{low:g}–{high:g}" for low, high in settings.bands.values())
    sizes = " or ".join(map(str, settings.basis_sizes))
    methods = [
        describe_inverse(settings.sources, space),
        f"Source power in {bands} Hz predicted BOLD at the same place through band weights and one "
        f"response, expanded in {sizes} spherical Laguerre functions (α {min(settings.alphas_s):g}–"
        f"{max(settings.alphas_s):g} s) and fitted by partial least squares (Prokopiou et al.).",
        f"Explained variance is from {settings.folds} contiguous folds, {settings.length_s:g} s "
        "apart. The basis and the number of components were chosen within the training folds, "
        "and again for each circular shift of the EEG.",
        f"Hammerstein (degree {settings.input_degree}) and Hammerstein–Wiener (output degree "
        f"{settings.output_degree}) models were compared with it in the regions of {atlas.credit}.",
    ]
    return ReportSection("hrf", "Haemodynamic response", methods=methods, references=[_REFERENCE])


def describe_runs(
    section: ReportSection, runs: Sequence[RunInputs], covered: Bools, settings: Settings
) -> None:
    section.methods += [run.denoising for run in runs]
    used = runs[0].electrodes
    electrodes = ", ".join(used) if len(used) <= len(settings.electrodes) else "all electrodes"
    section.add_text(
        f"{covered.sum()} of {len(covered)} sources have BOLD. The sensor input that they are "
        f"compared with is the first principal component of {electrodes}."
    )


def describe_shifts(section: ReportSection, shifts: int, least: int) -> None:
    section.add_text(f"p-values are from {shifts} shifts of the EEG.")
    if shifts < least:
        section.attention.append(
            f"The run allows only {shifts} different shifts, so hrf's p-values are coarse."
        )


def describe_group(section: ReportSection, too_few: str | None, subjects: int) -> None:
    section.methods.append(
        "Times to peak, band weights and shapes were averaged over subjects in proportion to the "
        "variance that each explained beyond chance."
    )
    if subjects >= LEAST_SUBJECTS:
        section.methods.append(
            "Real minus shifted explained variance was tested by relabelling the timings within "
            "each subject, with the maximum statistic over places."
        )
        if too_few:
            section.add_text(f"{too_few} Here that concerns only the paired comparisons of models.")
    elif too_few:
        section.attention.append(too_few)


def add_fit(
    section: ReportSection,
    variant: Variant,
    summary: Summary,
    space: SourceSpace,
    readable: Bools,
    settings: Settings,
) -> None:
    """`readable` (sources,) is where a test found that the EEG predicts the BOLD."""
    if variant.question == "task":
        section.add_heading("Without the stimulus model")
        section.add_text("This is the paper's fit. The task alone can link EEG and BOLD here.")
    elif variant.desc:
        section.add_heading("With the stimulus model removed")
    ranked = summary.regions.sort_values(["trust", "r2"], ascending=False)
    coupled = ranked[ranked["p"] < ALPHA]
    readable = readable & (summary.maps["trust", None] > 0)
    maps = summary.maps
    if variant.question == "coupling":
        section.findings += describe_fit(
            summary.regions, coupled, int(readable.sum()), bool(variant.desc), list(settings.bands)
        )
    else:
        maps = {key: maps[key] for key in [("trust", None), ("timetopeak", None)]}
    _add_maps(section, maps, space, readable, settings)
    if len(coupled):
        within = "one standard error" if "subjects" in ranked else "the 95% bootstrap interval"
        section.add_figure(
            figures.curves_figure(coupled[:_CURVES_SHOWN], summary.curves, list(settings.bands)),
            f"Responses of the regions that the EEG predicts best, within {within}. The weights "
            "carry the sign: a negative one means less BOLD after more power. A dip in the first "
            "two seconds is usually the basis's doing, and no evidence of a real one.",
        )
    section.add_figure(
        figures.models_figure(summary.models, list(coupled["region"])),
        "The three models, and then the first with a fixed response, with sensor input, and with "
        "both. Boxes are over all regions, and lines are the regions with p < 0.05.",
    )
    shown = [name for name in ranked if not name.startswith("p_") and name != "subjects"]
    section.add_table(
        ranked[shown][:_ROWS_SHOWN].round(3),
        "The best-predicted regions. Unless p is small, the rest of a row describes noise.",
    )


def add_prediction(
    section: ReportSection, summary: Summary, comparison: Comparison, runs: Sequence[RunSeries]
) -> None:
    best = np.argsort(-summary.regions["r2"].to_numpy())[:2]
    names = [
        f"{row.region}: R² {row.r2:.2f}, p = {row.p:.2g}"
        for row in summary.regions.iloc[best].itertuples()
    ]
    steps_s = [np.full(len(run.bold_usable), run.tr_s) for run in runs]
    joins_s = np.cumsum([steps.sum() for steps in steps_s])[:-1]
    times_s = np.cumsum(np.concatenate(steps_s))
    measured, predicted = comparison.measured[best], comparison.predicted[best]
    section.add_figure(
        figures.prediction_figure(names, times_s, measured, predicted, joins_s),
        "Denoised BOLD and its prediction, in the two best regions. Each stretch is predicted by a "
        "model that never saw it; the gaps between them keep the folds apart.",
    )


def _add_maps(
    section: ReportSection, maps: Maps, space: SourceSpace, readable: Bools, settings: Settings
) -> None:
    """Draws those of `maps` that it knows, with the fit's features only where `readable`."""
    shown = {}
    for (stat, band), values in maps.items():
        if stat in ("timetopeak", "peak"):
            shown[stat, band] = np.where(readable, values, 0)
        elif stat == "z":
            shown[stat, band] = np.where(maps["p", band] < ALPHA, values, 0)
        elif stat in _EXPLAINED:
            shown[stat, band] = np.maximum(values, 0)
    images = as_images(shown, space)
    at_mni = peak_mni(images["trust", None])

    def add(titles: dict[Key, str], unit: str, caption: str, **style: Any) -> None:
        rows = {title: images[key] for key, title in titles.items() if key in images}
        sizes = np.abs([image.dataobj for image in rows.values()])
        if sizes.any():
            largest = float(np.quantile(sizes[sizes > 0], 0.995))
            style.setdefault("limits", (0 if "cmap" in style else -largest, largest))
            section.add_figure(map_rows(rows, unit, at_mni=at_mni, **style), caption)

    add(
        {(stat, None): title for stat, title in _EXPLAINED.items()},
        "R²",
        "Cross-validated share of the BOLD's variance that band power explains, where positive. "
        "Not tested: scattered small values arise by chance, and those under 0.05 are faint.",
        threshold=0.05,
        cmap="viridis",
    )
    where = "only at trusted sources that pass the test (for a subject, whose region does)"
    late = {"cmap": "plasma", "limits": (2, 10)}
    add({("timetopeak", None): "Time to peak"}, "s", f"Time to peak, {where}.", **late)
    add(
        {("peak", band): band or "All bands at once" for band in (None, *settings.bands)},
        "%",
        f"Peak of the response, in {PEAK_UNIT}, {where}.",
    )
    add(
        {("z", band): band for band in settings.bands},
        "z",
        "Each band's own contribution, real minus shifted, where p < 0.05. That is corrected "
        "over sources, and not over bands: for both, see p_family among the tests.",
        cmap="viridis",
    )
