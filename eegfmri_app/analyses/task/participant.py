"""`task` for one subject: the stimulus model on BOLD, source strength and source band power."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.analyses.bold import load_bold, shared_mask
from eegfmri_app.analyses.contract import Member
from eegfmri_app.analyses.epochs import RAMP_S, wholly_good
from eegfmri_app.analyses.maps import SUBJECT_Z, StatMap, estimate_images
from eegfmri_app.analyses.runs import each_run
from eegfmri_app.analyses.task import outputs, summary
from eegfmri_app.analyses.task.method import Contrast, estimate_contrasts, list_contrasts
from eegfmri_app.analyses.task.settings import BROADBAND, Settings
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.writing import write_table
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.mri.denoise import filter_terms
from eegfmri_app.report.section import ReportSection
from eegfmri_app.run import AlignedRun, Epochs
from eegfmri_app.sources.power import band_power, source_strength
from eegfmri_app.stats import glm, stimulus
from eegfmri_app.steps.inverse import (
    describe_inverse,
    load_inverse,
    load_source_space,
    write_band_power,
)

_STRENGTH_EPOCH_S = 1.0
_LEAST_BASELINE = 0.1


@dataclass(frozen=True)
class RunFit:
    estimates: dict[str | None, dict[str, glm.Estimate]]
    """By band (None for BOLD) and contrast."""
    levels: dict[str, Floats]
    """(sources,) mean power in each band, as a share of the strongest source's."""
    denoising: str


def statmap(contrast: str, band: str | None) -> StatMap:
    return StatMap(outputs.STATMAP, {"contrast": contrast, "band": band})


def signals(settings: Settings) -> list[str | None]:
    """None for BOLD, and then the bands."""
    return [None, BROADBAND, *settings.bands]


def sidecar(meaning: str, band: str | None, settings: Settings) -> dict[str, object]:
    if band is None:
        return {"Contrast": meaning, "Description": "BOLD change in percent."}
    what = "strength (20 log₁₀)" if band == BROADBAND else "power"
    return {
        "Contrast": meaning,
        "Description": f"Change of source {what} in dB.",
        "BandEdges": settings.bands.get(band, settings.strength_hz),
    }


def run_participant(member: Member, settings: Settings) -> None:
    section = summary.new_section(settings)
    events = {run.name: _events(run, settings, section) for run in member.runs}
    types = sorted({name for table in events.values() for name in table["trial_type"]})
    contrasts, mask = list_contrasts(types, settings.contrasts), shared_mask(member.runs)
    fits = each_run(
        member.runs, lambda run: _fit_run(run, events[run.name], contrasts, mask, settings), section
    )
    space, affine = load_source_space(fits[0][0], settings.sources.space), fits[0][0].mask().affine
    z_maps: summary.Maps = {}
    places: summary.Maps = {}
    for contrast in contrasts:
        for band in signals(settings):
            found = [fit.estimates[band].get(contrast.label) for _, fit in fits]
            if not any(found):
                continue
            both = glm.combine_runs([estimate for estimate in found if estimate])
            if band is None:
                images = estimate_images(both, mask, affine)
            else:
                stats = {"effect": both.effect, "variance": both.variance, "z": both.z}
                level = np.mean([fit.levels[band] for _, fit in fits], axis=0)
                stats["change"] = level * both.effect * np.log(10) / 10  # to first order
                images = {stat: space.to_image(values) for stat, values in stats.items()}
            about = sidecar(contrast.meaning, band, settings)
            statmap(contrast.label, band).write(member, images, about)
            z_maps[contrast.label, band] = images["z"]
            places[contrast.label, band] = images.get("change", images["z"])
        if lacking := [band for band in signals(settings) if (contrast.label, band) not in z_maps]:
            section.attention.append(
                f"The contrast {contrast.label} ({contrast.meaning}) was left out for "
                f"{', '.join(map(summary.signal_name, lacking))}: no run has usable events of all "
                f"its types and can tell them from the rest. The types are: {', '.join(types)}."
            )
    labels = pd.DataFrame(
        [(c.label, c.meaning) for c in contrasts], columns=["contrast", "meaning"]
    )
    write_table(member.path(outputs.CONTRASTS), labels, {"Description": outputs.CONTRASTS.holds})
    solid = {
        key: summary.within(places[key], np.abs(z.get_fdata()) > SUBJECT_Z)
        for key, z in z_maps.items()
    }
    summary.show_maps(section, z_maps, solid, f"|z| > {SUBJECT_Z} is solid, uncorrected.")
    summary.write_overlap(member, section, z_maps, solid)
    rule = f"|z| > {SUBJECT_Z}, which chance too can reach: only the group is tested"
    section.findings += summary.describe_peaks(z_maps, solid, rule)
    section.methods += [describe_inverse(settings.sources, space)]
    section.methods += dict.fromkeys(fit.denoising for _, fit in fits)
    section.save(member.out_dir, member.entities)


def _events(run: AlignedRun, settings: Settings, section: ReportSection) -> pd.DataFrame:
    """The events that are modelled."""
    markers, events = run.markers(), run.events()
    wanted = {name.casefold() for name in settings.eeg_markers}
    found = markers["trial_type"].astype(str).str.casefold()
    if lacking := wanted - set(found):
        section.attention.append(f"{run.name} has no EEG marker {', '.join(sorted(lacking))}.")
    if events is None:
        return markers[found.isin(wanted)]
    baseline = {name.casefold() for name in settings.baseline_types}
    events = events[~events["trial_type"].str.casefold().isin(baseline)]
    if len(stimulus.trial_types(events)) > stimulus.MOST_TYPES:
        section.attention.append(f"{run.name} has over {stimulus.MOST_TYPES} trial types: pooled.")
    events = stimulus.pool_if_many(events)
    lasting = events[events["duration"] > 0].assign(trial_type="all")
    busy = stimulus.boxcar_stimulus(lasting, run.bold_times_s, run.tr_s, ["all"])
    if np.minimum(busy, 1).mean() > 1 - _LEAST_BASELINE:
        section.attention.append(
            f"Events fill nearly all of {run.name}, so only differences between trial types can "
            "be trusted. Name the type that is the baseline in `task.baseline_types`."
        )
    # Markers that events.tsv lists too would be counted twice.
    listed = set(events["trial_type"].str.casefold())
    return pd.concat([events, markers[found.isin(wanted - listed)]], ignore_index=True)


def _fit_run(
    run: AlignedRun,
    events: pd.DataFrame,
    contrasts: list[Contrast],
    mask: Bools,
    settings: Settings,
) -> RunFit:
    if events.empty:
        raise UnsupportedError("it has no events besides the baseline")
    types, bold = stimulus.trial_types(events), load_bold(run, settings.denoise, mask)
    design = stimulus.convolved_stimulus(events, run.bold_times_s, types)
    estimates: dict[str | None, dict[str, glm.Estimate]] = {
        None: estimate_contrasts(bold.series, design, bold.nuisance, bold.usable, events, contrasts)
    }
    if not estimates[None]:
        raise UnsupportedError("no contrast of its events can be estimated from its usable volumes")

    levels: dict[str, Floats] = {}

    def fit(band: str, power: Floats, epochs: Epochs, length_s: float) -> None:
        usable = wholly_good(eeg, epochs, RAMP_S) & np.isfinite(power).all(axis=1)
        boxcars = stimulus.boxcar_stimulus(events, epochs.times_s, length_s, types)
        drifts = filter_terms(len(usable), length_s, settings.denoise.resolved().high_pass_hz)
        nuisance = np.c_[np.ones(len(usable)), drifts]
        decibels = 10 * np.log10(np.maximum(power, np.finfo(np.float32).tiny))
        estimates[band] = estimate_contrasts(decibels, boxcars, nuisance, usable, events, contrasts)
        mean = power[usable].mean(axis=0, dtype=float)
        levels[band] = mean / mean.max()

    eeg = run.eeg()
    inverse = load_inverse(run, eeg, settings.sources)
    seconds, volumes = eeg.regular_epochs(_STRENGTH_EPOCH_S), eeg.epochs(_centres_s(run))
    strength = source_strength(
        eeg.data,
        eeg.sfreq,
        settings.strength_hz,
        seconds.starts / eeg.sfreq,
        seconds.length / eeg.sfreq,
        inverse.kernel,
        eeg.good,
    )
    fit(BROADBAND, strength**2, seconds, _STRENGTH_EPOCH_S)
    onsets_s, length_s = volumes.starts / eeg.sfreq, volumes.length / eeg.sfreq
    bands_hz = list(settings.bands.values())
    powers = (
        band_power(eeg.data, eeg.sfreq, bands_hz, onsets_s, length_s, inverse.kernel, eeg.good)
        if bands_hz
        else ()
    )
    for (band, edges_hz), power in zip(settings.bands.items(), powers, strict=True):
        write_band_power(outputs.BAND_POWER, run, inverse, band, edges_hz, power)
        fit(band, power, volumes, run.tr_s)
    return RunFit(estimates, levels, bold.description)


def _centres_s(run: AlignedRun) -> Floats:
    return (np.arange(run.volumes) + 0.5) * run.tr_s
