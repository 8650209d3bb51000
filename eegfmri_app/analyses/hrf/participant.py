"""One subject: the response at every source, and curves, models and tests in regions."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from eegfmri_app.analyses.contract import Member
from eegfmri_app.analyses.hrf import outputs, reporting
from eegfmri_app.analyses.hrf.comparison import MODELS, RIVALS, Comparison, compare_models
from eegfmri_app.analyses.hrf.fits import RegionFits, SubjectFits, save_fits, spread_out
from eegfmri_app.analyses.hrf.hammerstein import Search
from eegfmri_app.analyses.hrf.inputs import RunInputs, read_run
from eegfmri_app.analyses.hrf.nulls import subject_test, trust
from eegfmri_app.analyses.hrf.regionwise import ShiftedFits, fit_shifted
from eegfmri_app.analyses.hrf.series import align
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.analyses.hrf.sourcewise import SourceFits, fit_sources
from eegfmri_app.analyses.hrf.summary import (
    CURVE_STEP,
    Maps,
    Summary,
    band_columns,
    by_band,
    long_table,
    write_summary,
)
from eegfmri_app.analyses.hrf.uncertainty import Curves, estimate_curves
from eegfmri_app.analyses.hrf.verdicts import Variant, shift_results, variants
from eegfmri_app.analyses.results import ALPHA, Result, show_results, write_results
from eegfmri_app.analyses.runs import each_run
from eegfmri_app.arrays import Bools
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.resources.atlases import Atlas, load_atlas
from eegfmri_app.steps.inverse import load_source_space

_REGION_SHIFTS = (199, 999)
"""`--permutations` is kept within these: each shift repeats the whole grid search."""


@dataclass(frozen=True)
class _Regions:
    """Results in the regions that have BOLD."""

    names: list[str]
    curves: Curves
    comparison: Comparison
    shifted: ShiftedFits


def run_participant(member: Member, settings: Settings) -> None:
    search, atlas = Search.of(settings), load_atlas(settings.atlas)
    space = load_source_space(member.runs[0], settings.sources.space)
    section = reporting.new_section(settings, space, atlas)
    labels = atlas.labels_at(space.positions_mni)
    read = partial(read_run, settings=settings, labels=labels, n_regions=len(atlas.regions))
    by_name = {run.name: inputs for run, inputs in each_run(member.runs, read, section)}
    runs = list(by_name.values())
    covered = np.all([run.covered for run in runs], axis=0)
    present = np.isin(np.arange(len(atlas.regions)), labels[covered])
    if not present.any():
        raise UnsupportedError(
            f"{member.name} has BOLD at no source of the atlas {atlas.name}. "
            "Check its registration, or choose another hrf.atlas."
        )
    reporting.describe_runs(section, runs, covered, settings)
    adjusted = [run.adjusted() for run in runs if run.task_terms is not None]
    section.attention += [
        f"{name} has no events, and was left out of the task-adjusted responses."
        for name, run in by_name.items()
        if adjusted and run.task_terms is None
    ]
    results = []
    for variant in variants(bool(adjusted)):
        inputs = adjusted if variant.desc else runs
        sources = fit_sources(
            [run.sources.at(covered) for run in inputs],
            search,
            settings.folds,
            settings.source_shifts,
            member.rng("source shifts"),
        )
        sources = spread_out(sources, covered)
        regions = _fit_regions(member, inputs, atlas, present, search, settings)
        fits = SubjectFits(sources, spread_out(_for_group(regions), present), atlas.regions)
        path = member.path(outputs.FITS, desc=variant.desc)
        save_fits(path, fits, space.positions_mni, list(settings.bands))
        summary = _summarise(variant, sources, regions, search, settings)
        write_summary(member, summary, space, settings)
        results += _results(variant, regions, settings)
        passed = summary.regions["p"].to_numpy() < ALPHA
        readable = np.isin(labels, np.flatnonzero(present)[passed])
        reporting.add_fit(section, variant, summary, space, readable, settings)
        reporting.add_prediction(
            section, summary, regions.comparison, [run.regions for run in inputs]
        )
    write_results("hrf", member, results)
    section.add_heading("Tests")
    reporting.describe_shifts(section, len(regions.shifted.explained) - 1, _REGION_SHIFTS[0])
    show_results(section, results)
    section.save(member.out_dir, member.entities)


def _fit_regions(
    member: Member,
    inputs: list[RunInputs],
    atlas: Atlas,
    present: Bools,
    search: Search,
    settings: Settings,
) -> _Regions:
    runs = [run.regions.at(present) for run in inputs]
    alignments = [align(run, search.basis, settings.folds) for run in runs]
    shifts = int(np.clip(member.permutations, *_REGION_SHIFTS))
    return _Regions(
        [atlas.regions[region] for region in np.flatnonzero(present)],
        estimate_curves(runs, alignments, search, member.rng("bootstrap")),
        compare_models(runs, alignments, search, settings.input_degree, settings.output_degree),
        fit_shifted(runs, search, settings.folds, shifts, member.rng("region shifts")),
    )


def _for_group(regions: _Regions) -> RegionFits:
    response = regions.curves.response
    return RegionFits(
        explained=regions.shifted.explained,
        trust=regions.shifted.trust,
        shape=response.shape.T[::CURVE_STEP],
        time_to_peak_s=response.time_to_peak_s,
        band_peaks=response.band_peaks,
        weights=response.weights,
        rivals_explained=regions.comparison.explained,
        variance=regions.comparison.variance,
    )


def _source_maps(fits: SourceFits, settings: Settings) -> Maps:
    return {
        ("r2", None): fits.explained[0],
        ("trust", None): trust(fits.explained),
        ("timetopeak", None): fits.time_to_peak_s,
        ("peak", None): fits.band_peaks.sum(axis=0),
        ("r2canonical", None): fits.explained_canonical,
        ("r2sensor", None): fits.explained_sensor_canonical,
        **by_band("peak", fits.band_peaks, settings),
        **by_band("weight", fits.weights, settings),
        **by_band("F", fits.band_f, settings),
    }


def _summarise(
    variant: Variant, sources: SourceFits, regions: _Regions, search: Search, settings: Settings
) -> Summary:
    response, comparison, shifted = regions.curves.response, regions.comparison, regions.shifted
    table = {
        "region": regions.names,
        "r2": shifted.explained[0],
        "p": subject_test(shifted.explained[:, None]).p[0],
        "trust": shifted.trust,
        "time_to_peak": response.time_to_peak_s,
        "time_to_peak_low": regions.curves.time_to_peak_bounds_s[0],
        "time_to_peak_high": regions.curves.time_to_peak_bounds_s[1],
        "peak": response.total_peak,
        **band_columns("weight", response.weights, settings),
        **band_columns("p", subject_test(shifted.band_f).p_family, settings),
        "best_model": np.array(MODELS)[comparison.picked],
    }
    low, high = regions.curves.shape_bounds.swapaxes(1, 2)[:, ::CURVE_STEP]
    times_s, shape = search.basis.times_s[::CURVE_STEP], response.shape.T[::CURVE_STEP]
    mse = comparison.variance * (1 - comparison.explained)
    return Summary(
        variant.desc,
        _source_maps(sources, settings),
        pd.DataFrame(table),
        long_table(regions.names, "time", times_s, shape=shape, low=low, high=high),
        long_table(regions.names, "model", RIVALS, mse=mse, r2=comparison.explained),
    )


def _results(variant: Variant, regions: _Regions, settings: Settings) -> list[Result]:
    shifted, bands = regions.shifted, list(settings.bands)
    volumes = int(np.isfinite(regions.comparison.measured[0]).sum())
    whole = subject_test(shifted.explained[:, None])
    results = shift_results("explained variance in regions", ["all bands"], whole, variant, volumes)
    by_f = subject_test(shifted.band_f)
    results += shift_results("band contribution in regions", bands, by_f, variant, volumes)
    for band, f in zip(bands, shifted.band_f[0], strict=True):
        p = float(stats.f.sf(f.max(), max(settings.basis_sizes), shifted.error_dof)) * len(f)
        results.append(
            Result(
                variant.named("band contribution in regions, by the F distribution"),
                band,
                variant.question,
                "white noise, Bonferroni",
                False,
                volumes,
                float(f.max()),
                min(p, 1.0),
                min(p * len(bands), 1.0),
            )
        )
    return results
