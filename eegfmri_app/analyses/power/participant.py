"""`power` for one subject: a GLM for each regressor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.analyses.bold import load_bold, shared_mask
from eegfmri_app.analyses.contract import Member
from eegfmri_app.analyses.maps import StatMap, estimate_images, to_image
from eegfmri_app.analyses.power import figures, findings, outputs
from eegfmri_app.analyses.power.method import (
    Regressor,
    list_regressors,
    mean_spectra,
    spectral_measures,
)
from eegfmri_app.analyses.power.outputs import ADJUSTED
from eegfmri_app.analyses.power.settings import Settings
from eegfmri_app.analyses.runs import each_run
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.writing import write_table
from eegfmri_app.errors import DataError, UnsupportedError
from eegfmri_app.mri.denoise import filter_terms
from eegfmri_app.run import AlignedEeg, AlignedRun
from eegfmri_app.stats import glm, hrf, stimulus


@dataclass(frozen=True)
class RunFit:
    plain: glm.Estimate
    """(regressors, voxels)"""
    adjusted: glm.Estimate
    """With the stimulus model, where the run has one."""
    stimulus: dict[str, glm.Estimate]
    """(regressors,) for each trial type."""
    courses: Floats
    """(volumes, regressors) convolved and standardised; NaN where a volume is not used."""
    denoising: str


def statmap(regressor: Regressor, desc: str | None) -> StatMap:
    fields = {"contrast": regressor.contrast, "electrodes": regressor.electrodes, "desc": desc}
    return StatMap(outputs.STATMAP, fields)


def sidecar(regressor: Regressor, desc: str | None, settings: Settings) -> dict[str, object]:
    return {
        "Description": "Percent BOLD change for each standard deviation of the regressor.",
        "BandEdges": regressor.band_hz,
        "Electrodes": settings.electrodes[regressor.electrodes] if regressor.electrodes else "all",
        "TaskAdjusted": desc == ADJUSTED,
    }


def run_participant(member: Member, settings: Settings) -> None:
    section, regressors = figures.new_section(settings), list_regressors(settings)
    mask, affine = shared_mask(member.runs), member.runs[0].mask().affine
    fits = each_run(member.runs, lambda run: _fit_run(run, mask, settings), section)
    has_task = any("events" in run.files for run, _ in fits)
    estimates: dict[str | None, glm.Estimate] = {}
    if has_task:  # first, since it is the one that speaks of coupling
        estimates[ADJUSTED] = glm.combine_runs([fit.adjusted for _, fit in fits])
    estimates[None] = glm.combine_runs([fit.plain for _, fit in fits])
    for desc, estimate in estimates.items():
        for index, regressor in enumerate(regressors):
            images = estimate_images(estimate[index], mask, affine)
            statmap(regressor, desc).write(member, images, sidecar(regressor, desc, settings))

    names = [regressor.name for regressor in regressors]
    figures.show_regressors(section, names, *fits[0])
    for desc, estimate in estimates.items():
        maps = {name: to_image(z, mask, affine) for name, z in zip(names, estimate.z, strict=True)}
        section.findings.append(findings.strongest_link(regressors, maps, bool(desc), has_task))
        figures.show_subject_maps(section, maps, bool(desc), has_task)
    if types := sorted({name for _, fit in fits for name in fit.stimulus}):
        effects = {}
        for name in types:
            both = glm.combine_runs([fit.stimulus[name] for _, fit in fits if name in fit.stimulus])
            effects[name] = np.where(both.variance > 0, both.effect, np.nan)
        table = pd.DataFrame(effects, index=pd.Index(names, name="regressor"))
        long = table.rename_axis(columns="trial_type").stack().rename("effect").reset_index()
        about = {"effect": {"Description": "In standard deviations of the convolved regressor."}}
        write_table(member.path(outputs.STIMULUS), long, about)
        figures.show_stimulus(section, table, "effect (SD)")
    section.methods += dict.fromkeys(fit.denoising for _, fit in fits)
    section.save(member.out_dir, member.entities)


def _fit_run(run: AlignedRun, mask: Bools, settings: Settings) -> RunFit:
    eeg, bold = run.eeg(), load_bold(run, settings.denoise, mask)
    epochs, values = eeg.by_volume, _measures(run, eeg, settings)
    convolved = hrf.convolve_epochs(values, epochs.usable, epochs.times_s, run.bold_times_s)
    usable = convolved.usable & bold.usable
    if usable.sum() < glm.LEAST_DOF:
        raise UnsupportedError(f"only {usable.sum()} volumes are usable in both modalities")
    spread = convolved.values[usable].std(axis=0)
    centred = convolved.values - convolved.values[usable].mean(axis=0)
    courses = centred / np.where(spread > 0, spread, 1)

    plain = adjusted = glm.fit_each(bold.series, courses, bold.nuisance, usable)
    effects = {}
    if (events := run.events()) is not None:
        nuisance = np.hstack([bold.nuisance, stimulus.task_adjustment(events, run.bold_times_s)])
        adjusted = glm.fit_each(bold.series, courses, nuisance, usable)
        effects = _stimulus_effects(run, courses, convolved.usable, events, settings)

    table = pd.DataFrame(
        values, columns=[regressor.name for regressor in list_regressors(settings)]
    )
    table[~epochs.usable] = np.nan
    about = {"Description": "Absolute power in V², relative power as a share, the heuristic in Hz."}
    write_table(outputs.REGRESSORS.path(run.out_dir, run.entities), table[eeg.lead :], about)
    shown = np.where(usable[:, None], courses, np.nan)
    return RunFit(plain, adjusted, effects, shown, bold.description)


def _measures(run: AlignedRun, eeg: AlignedEeg, settings: Settings) -> Floats:
    """(epochs, regressors)"""
    epochs, rows = eeg.by_volume, {name.casefold(): i for i, name in enumerate(eeg.info.ch_names)}
    frequencies_hz = np.fft.rfftfreq(epochs.length, 1 / eeg.sfreq)
    measures = []
    for label, names in [("", eeg.info.ch_names), *settings.electrodes.items()]:
        if missing := [name for name in names if name.casefold() not in rows]:
            raise DataError(
                f"{run.files['eeg']} has no electrode {', '.join(missing)}, which "
                f"`power.electrodes.{label}` names. It has: {', '.join(eeg.info.ch_names)}."
            )
        data = eeg.data[[rows[name.casefold()] for name in names]] if label else eeg.data
        spectra = mean_spectra(data, eeg.good, epochs.starts, epochs.length, settings.taper)
        measures.append(spectral_measures(spectra, frequencies_hz, settings))
    return np.hstack(measures)


def _stimulus_effects(
    run: AlignedRun, courses: Floats, usable: Bools, events: pd.DataFrame, settings: Settings
) -> dict[str, glm.Estimate]:
    """Section 3.8: the convolved regressors as data, and the stimulus model as the design."""
    events = stimulus.pool_if_many(events)
    types = stimulus.trial_types(events)
    design = stimulus.convolved_stimulus(events, run.bold_times_s, types)
    drifts = filter_terms(run.volumes, run.tr_s, settings.denoise.resolved().high_pass_hz)
    fit = glm.fit_models(courses, design[None], np.c_[np.ones(run.volumes), drifts], usable)
    return {name: fit.contrast(row)[0] for name, row in zip(types, np.eye(len(types)), strict=True)}
