"""The group: mean maps and curves, real against shifted EEG, and the choice of model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.hrf import outputs, reporting, verdicts
from eegfmri_app.analyses.hrf.comparison import RIVALS, pick_for_group
from eegfmri_app.analyses.hrf.fits import Fits, RegionFits, SubjectFits, load_fits, spread
from eegfmri_app.analyses.hrf.hammerstein import Search
from eegfmri_app.analyses.hrf.nulls import GroupVerdict, group_test, trust
from eegfmri_app.analyses.hrf.pooling import (
    covered_mean,
    trusted_error,
    trusted_mean,
    trusted_weights,
)
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.analyses.hrf.sourcewise import SourceFits
from eegfmri_app.analyses.hrf.summary import (
    CURVE_STEP,
    Maps,
    Summary,
    band_columns,
    by_band,
    long_table,
    write_summary,
)
from eegfmri_app.analyses.hrf.verdicts import Variant
from eegfmri_app.analyses.maps import LEAST_COVERAGE
from eegfmri_app.analyses.results import ALPHA, Result, show_results, write_results
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.errors import DataError, UnsupportedError
from eegfmri_app.resources.atlases import load_atlas
from eegfmri_app.stats.signflip import LEAST_SUBJECTS, too_few_subjects
from eegfmri_app.steps.inverse import load_source_space


@dataclass(frozen=True)
class _Stack:
    """The subjects' fits along a new first axis, at the places that enough of them cover."""

    sources: SourceFits
    regions: RegionFits
    mapped: Bools
    """(all sources,)"""
    region_names: list[str]

    @property
    def subjects(self) -> int:
        return len(self.sources.explained)


@dataclass(frozen=True)
class _Tests:
    sources: GroupVerdict
    bands: GroupVerdict
    regions: GroupVerdict


def run_group(group: Group, settings: Settings) -> None:
    space = load_source_space(group.members[0].runs[0], settings.sources.space)
    section = reporting.new_section(settings, space, load_atlas(settings.atlas))
    reporting.describe_group(section, too_few_subjects(len(group.members)), len(group.members))
    adjusted = [m for m in group.members if m.path(outputs.FITS, desc=outputs.ADJUSTED) in m.files]
    if 0 < len(adjusted) < len(group.members):
        section.attention.append(
            f"Only {len(adjusted)} of {len(group.members)} subjects have events, and only they "
            "are in the task-adjusted responses."
        )
    results: list[Result] = []
    for variant in verdicts.variants(bool(adjusted)):
        members = adjusted if variant.desc else group.members
        paths = [member.path(outputs.FITS, desc=variant.desc) for member in members]
        fits = [load_fits(path) for path in paths]
        for path, fit in zip(paths, fits, strict=True):
            if (found := len(fit.sources.time_to_peak_s)) != space.n_sources:
                raise DataError(
                    f"{path} has {found} sources, and {group.members[0].name} has "
                    f"{space.n_sources}. Run all subjects with the same head settings."
                )
        stack = _stack(fits)
        tests = _test(stack, group) if stack.subjects >= LEAST_SUBJECTS else None
        maps = _maps(stack, tests, settings)
        summary = Summary(variant.desc, maps, *_tables(stack, tests, settings))
        write_summary(group, summary, space, settings)
        readable = maps["p", None] < ALPHA if tests else np.zeros_like(stack.mapped)
        reporting.add_fit(section, variant, summary, space, readable, settings)
        if tests:
            results += _results(stack, tests, variant, group, settings)
    write_results("hrf", group, results)
    if results:
        section.add_heading("Tests")
        show_results(section, results)
    section.save(group.out_dir, group.entities)


def _stack(fits: Sequence[SubjectFits]) -> _Stack:
    sources, mapped = _stacked([fit.sources for fit in fits])
    regions, listed = _stacked([fit.regions for fit in fits])
    if not (mapped.any() and listed.any()):
        raise UnsupportedError(
            f"No region has BOLD in {LEAST_COVERAGE:.0%} of subjects. Check their registration."
        )
    return _Stack(
        sources, regions, mapped, [fits[0].region_names[i] for i in np.flatnonzero(listed)]
    )


def _stacked(fits: list[Fits]) -> tuple[Fits, Bools]:
    kept = np.mean([np.isfinite(fit.explained[0]) for fit in fits], axis=0) >= LEAST_COVERAGE
    arrays = {}
    for name in vars(fits[0]):
        each = [getattr(fit, name)[..., kept] for fit in fits]
        # Runs of different lengths allow different numbers of shifts, which are in random order.
        arrays[name] = np.array([values[: min(map(len, each))] for values in each])
    return type(fits[0])(**arrays), kept


def _test(stack: _Stack, group: Group) -> _Tests:
    draws, rng = group.permutations, group.rng("relabelling")
    return _Tests(
        sources=group_test(stack.sources.explained[:, :, None], draws, rng),
        bands=group_test(stack.sources.band_share, draws, rng),
        regions=group_test(stack.regions.explained[:, :, None], draws, rng),
    )


def _maps(stack: _Stack, tests: _Tests | None, settings: Settings) -> Maps:
    fits = stack.sources
    trusts = np.array([trust(explained) for explained in fits.explained])
    peaks = covered_mean(fits.band_peaks)
    maps: Maps = {
        ("r2", None): covered_mean(fits.explained[:, 0]),
        ("trust", None): covered_mean(trusts),
        ("timetopeak", None): trusted_mean(fits.time_to_peak_s, trusts),
        ("peak", None): peaks.sum(axis=0),
        ("r2canonical", None): covered_mean(fits.explained_canonical),
        ("r2sensor", None): covered_mean(fits.explained_sensor_canonical),
        **by_band("peak", peaks, settings),
        **by_band("weight", trusted_weights(fits.weights, trusts), settings),
        **by_band("F", covered_mean(fits.band_f), settings),
    }
    if tests:
        for stat, field in {
            "effect": "effect",
            "variance": "variance",
            "z": "statistic",
            "p": "p",
        }.items():
            maps[stat, None] = getattr(tests.sources, field)[0]
            maps |= by_band(stat, getattr(tests.bands, field), settings)
    return {key: spread(values, stack.mapped) for key, values in maps.items()}


def _tables(
    stack: _Stack, tests: _Tests | None, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    fits, names, trusts = stack.regions, stack.region_names, stack.regions.trust
    table = {
        "region": names,
        "subjects": np.isfinite(fits.variance).sum(axis=0),
        "r2": covered_mean(fits.explained[:, 0]),
        "p": tests.regions.p[0] if tests else np.nan,
        "trust": covered_mean(trusts),
        "time_to_peak": trusted_mean(fits.time_to_peak_s, trusts),
        "time_to_peak_error": trusted_error(fits.time_to_peak_s, trusts),
        "peak": covered_mean(fits.band_peaks).sum(axis=0),
        **band_columns("weight", trusted_weights(fits.weights, trusts), settings),
        "best_model": [pick_for_group(region) for region in fits.rivals_explained.T],
    }
    times_s = Search.of(settings).basis.times_s[::CURVE_STEP]
    shape, error = trusted_mean(fits.shape, trusts), trusted_error(fits.shape, trusts)
    mse, r2 = covered_mean(_mse(fits)), covered_mean(fits.rivals_explained)
    return (
        pd.DataFrame(table),
        long_table(names, "time", times_s, shape=shape, low=shape - error, high=shape + error),
        long_table(names, "model", RIVALS, mse=mse, r2=r2),
    )


def _mse(fits: RegionFits) -> Floats:
    """(subjects, rivals, regions)"""
    return fits.variance[:, None] * (1 - fits.rivals_explained)


def _results(
    stack: _Stack, tests: _Tests, variant: Variant, group: Group, settings: Settings
) -> list[Result]:
    bands, whole = list(settings.bands), ["all bands"]
    shifted = [
        ("explained variance at sources, real minus shifted", whole, tests.sources),
        ("explained variance in regions, real minus shifted", whole, tests.regions),
        ("band contribution at sources, real minus shifted", bands, tests.bands),
    ]
    rivals, coupling_p = stack.regions.rivals_explained, float(tests.regions.p.min())
    return [
        *(
            row
            for test in shifted
            for row in verdicts.shift_results(*test, variant, stack.subjects)
        ),
        *verdicts.paired_results(
            rivals, stack.regions.trust, coupling_p, variant, group.permutations, group.rng("flips")
        ),
        *verdicts.t_results(stack.sources.band_share[:, 0], bands, variant),
        verdicts.kruskal_result(_mse(stack.regions), variant),
    ]
