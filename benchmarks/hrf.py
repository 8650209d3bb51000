"""Speed, recovery, model choice and false-positive rates of `hrf`, on simulated series.

Run: OMP_NUM_THREADS=1 python benchmarks/hrf.py [pls speed recovery models nulls confounds task]
"""

import argparse
import resource
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import signal, stats
from sklearn.cross_decomposition import PLSRegression

from eegfmri_app.analyses.hrf.comparison import MODELS, compare_models
from eegfmri_app.analyses.hrf.hammerstein import Search, cross_validate, fit_model
from eegfmri_app.analyses.hrf.nulls import group_test, subject_test, trust
from eegfmri_app.analyses.hrf.regionwise import fit_shifted
from eegfmri_app.analyses.hrf.response import response_of
from eegfmri_app.analyses.hrf.series import (
    RunSeries,
    align,
    convolve,
    denoised,
    pooled_moments,
    standardised,
)
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.analyses.hrf.sourcewise import fit_sources
from eegfmri_app.analyses.hrf.task import task_terms
from eegfmri_app.analyses.hrf.uncertainty import estimate_curves
from eegfmri_app.simulate.plants.hrf_series import planted_series, planted_task
from eegfmri_app.stats.pls import pls_path
from eegfmri_app.stats.stimulus import task_adjustment

SETTINGS = Settings()
SEARCH = Search.of(SETTINGS)
WEIGHTS = np.array([0.4, 0.0, -0.8, -0.45]) / np.linalg.norm([0.4, 0.8, 0.45])
TEN_MINUTES = ((2.0, 300), (0.65, 900))


def planted_run(
    rng: np.random.Generator, places: int, volumes: int, tr_s: float, sign: int = 1, **plant: Any
) -> RunSeries:
    """High-passed at 90 s, with 3% of the volumes and 3% of the epochs unusable."""
    parts = [
        planted_series(rng, min(100, places - start), volumes, tr_s, sign * WEIGHTS, **plant)
        for start in range(0, places, 100)
    ]
    power = np.concatenate([part.power for part in parts], axis=1)
    usable = rng.random(power.shape[-1]) > 0.03
    inputs = standardised(power, usable)
    orders = np.arange(int(2 * volumes * tr_s / 90) + 1)
    return RunSeries(
        inputs=inputs,
        sensor_inputs=inputs[:, 0],
        eeg_usable=usable,
        bold=np.concatenate([part.bold for part in parts]),
        bold_usable=rng.random(volumes) > 0.03,
        nuisance=np.cos(np.pi * np.outer(np.arange(volumes) + 0.5, orders) / volumes),
        tr_s=tr_s,
        reference_time_s=tr_s / 2,
    )


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def pls(rng: np.random.Generator) -> bool:
    """From the same regressors to the coefficients, so the Gram matrices count as our time."""
    run, components = planted_run(rng, 2000, 300, 2.0), max(SETTINGS.pls_components)
    alignments = [align(run, SEARCH.basis, 3)]
    basis = replace(SEARCH.basis, curves=SEARCH.basis.curves[2:3])
    columns = [denoised([column], alignments) for column in convolve(run, basis)[0]]
    x = np.stack(columns, axis=-1).astype(float)
    y = denoised([run.bold], alignments).astype(float)
    x, y = x - x.mean(axis=1, keepdims=True), y - y.mean(axis=1, keepdims=True)

    def batched(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        gram = np.ascontiguousarray((x.swapaxes(1, 2) @ x).transpose(1, 2, 0))
        cross = np.ascontiguousarray((y[:, None] @ x)[:, 0].T)
        return pls_path(gram, cross, components)[-1].T

    def looped() -> np.ndarray:
        peer = PLSRegression(components, scale=False)
        return np.array([peer.fit(*problem).coef_[0] for problem in zip(x, y, strict=True)])

    (ours, ours_s), (theirs, theirs_s) = timed(lambda: batched(x, y)), timed(looped)
    single = batched(x.astype(np.float32), y.astype(np.float32))
    errors = [np.abs(found - theirs).max() / np.abs(theirs).max() for found in (ours, single)]
    print(f"PLS of {len(x)} sources: {ours_s:.3f} s, scikit-learn {theirs_s:.2f} s")
    print(f"  {theirs_s / ours_s:.0f} times as fast (goal 50)")
    print(f"  largest relative difference {errors[0]:.0e} in double, {errors[1]:.0e} in single")
    return theirs_s / ours_s >= 50 and errors[0] < 1e-8


def speed(rng: np.random.Generator) -> bool:
    run = planted_run(rng, 15_000, 300, 2.0)
    _, sources_s = timed(lambda: fit_sources([run], SEARCH, 3, 5, rng))
    _, regions_s = timed(lambda: fit_shifted([run.at(slice(68))], SEARCH, 3, 199, rng))
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"15,000 sources, 300 volumes, 5 shifts: {sources_s:.0f} CPU s (goal 180)")
    print(f"68 regions, 199 shifts: {regions_s:.1f} CPU s")
    print(f"Peak memory {peak_gb:.2f} GB (goal 2)")
    return sources_s < 180 and peak_gb < 2


def recovery(rng: np.random.Generator) -> bool:
    print("share, TR, planted peak: median error, share within 1 s, median cosine of the weights")
    passed = True
    for share, (tr_s, volumes), peak_s in product((0.8, 0.5, 0.2), TEN_MINUTES, (4, 5, 8)):
        errors_s, cosines = [], []
        for sign in (1, -1):
            run = planted_run(rng, 100, volumes, tr_s, sign, peak_s=peak_s, share=share)
            moments = pooled_moments([run], [align(run, SEARCH.basis, 3)], SEARCH.basis)
            found = response_of(fit_model(moments, SEARCH), SEARCH.basis)
            errors_s += list(found.time_to_peak_s - peak_s)
            cosines += list(sign * WEIGHTS @ found.weights)
        within = np.mean(np.abs(errors_s) <= 1)
        figures = f"{np.median(errors_s):+.2f} s, {within:.1%}, {np.median(cosines):.3f}"
        print(f"  {share}, {tr_s} s, {peak_s} s: {figures}")
        passed &= abs(np.median(errors_s)) <= 1
    covered = []
    for share, peak_s in product((0.5, 0.2), (4, 5, 8)):
        run = planted_run(rng, 100, 300, 2.0, peak_s=peak_s, share=share)
        curves = estimate_curves([run], [align(run, SEARCH.basis, 3)], SEARCH, rng)
        low, high = curves.time_to_peak_bounds_s
        covered.append(np.mean((low <= peak_s) & (peak_s <= high)))
    print(f"95% intervals hold the planted peak in {min(covered):.0%} to {max(covered):.0%}")
    return passed


def models(rng: np.random.Generator) -> bool:
    plants: dict[str, tuple[int, dict[str, Any]]] = {
        "linear": (0, {}),
        "quadratic input": (1, {"before": lambda power: power - 0.35 * power**2}),
        "quadratic output": (2, {"after": lambda output: output + 0.4 * output**2}),
        "saturating input": (1, {"before": lambda power: np.tanh(1.5 * power)}),
        "saturating output": (2, {"after": lambda output: np.tanh(1.5 * output)}),
    }
    print(f"Of 100 single regions, how many pick {MODELS}")
    passed = True
    for (name, (right, plant)), share in product(plants.items(), (0.8, 0.5)):
        run = planted_run(rng, 100, 300, 2.0, share=share, **plant)
        degrees = SETTINGS.input_degree, SETTINGS.output_degree
        picked = compare_models([run], [align(run, SEARCH.basis, 3)], SEARCH, *degrees).picked
        counts = np.bincount(picked, minlength=len(MODELS))
        print(f"  {name}, share {share}: {counts}")
        passed &= "saturating" in name or counts.argmax() == right
    return passed


def nulls(rng: np.random.Generator) -> bool:
    """Each study has four places, so that the corrections over places are tested too."""

    def rate(name: str, p: list[float]) -> bool:
        rejected = int(np.sum(np.array(p) <= 0.05))
        print(f"  {name}: {rejected / len(p):.1%} of {len(p)}")
        low, high = stats.binom.interval(0.999, len(p), 0.05)
        return bool(low <= rejected <= high)

    def studies(values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, values.shape[-1] // 4, axis=-1)

    print("One subject, 200 volumes at 2 s, 199 shifts")
    runs = [planted_run(rng, 400, 200, 2.0, share=0) for _ in range(4)]
    fits = [fit_shifted([run], SEARCH, 3, 199, rng) for run in runs]
    explained = np.concatenate([fit.explained[:, None] for fit in fits], axis=-1)
    f = np.concatenate([fit.band_f for fit in fits], axis=-1)
    passed = rate("explained variance", [subject_test(s).p.min() for s in studies(explained)])
    passed &= rate("bands", [subject_test(s).p_family.min() for s in studies(f)])
    by_f = [stats.f.sf(fit.band_f[0], 4, fit.error_dof) for fit in fits]
    rate("the paper's F, uncorrected", list(np.ravel(by_f)))
    for tr_s, volumes in ((2.0, 200), (0.65, 400)):
        print(f"Six subjects, {volumes} volumes at {tr_s} s, 5 shifts")
        subjects = (planted_run(rng, 2400, volumes, tr_s, share=0) for _ in range(6))
        maps = [fit_sources([run], SEARCH, 3, 5, rng) for run in subjects]
        shares = np.array([fit.band_share for fit in maps])
        explained = np.array([fit.explained[:, None] for fit in maps])
        for name, values in {"explained variance": explained, "bands": shares}.items():
            passed &= rate(name, [group_test(s, 999, rng).p_family.min() for s in studies(values)])
        by_t = stats.ttest_1samp(shares[:, 0], 0, alternative="greater").pvalue
        rate("the paper's t, uncorrected", list(by_t.ravel()))
        print(f"  sources with any trust: {np.mean([trust(m.explained) > 0 for m in maps]):.1%}")
    return passed


def confounds(rng: np.random.Generator) -> bool:
    print("200 volumes. Confounds: uncoupled places with R² > 0, coupled ones (30%) beyond chance")
    runs, positive = [planted_run(rng, 1000, 200, 2.0, share=share) for share in (0, 0.3)], []
    for count in (0, 30, 60):
        terms = signal.lfilter([1], [1, -0.5], rng.normal(size=(200, count)), axis=0)
        explained = []
        for plain in runs:
            run = replace(plain, nuisance=np.hstack([plain.nuisance, terms]))
            moments = pooled_moments([run], [align(run, SEARCH.basis, 3)], SEARCH.basis)
            explained.append(cross_validate(moments, SEARCH).explained)
        null, coupled = explained
        positive.append(np.mean(null > 0))
        print(f"  {count}: {positive[-1]:.0%}, {np.mean(coupled > np.quantile(null, 0.95)):.0%}")
    return max(positive) < positive[0] + 0.05


def task(rng: np.random.Generator) -> bool:
    print("Eight subjects whose alpha and BOLD (peak at 8 s) follow a task: false alpha coupling")
    places, times_s = 200, np.arange(300) * 2 + 1.0
    shares: dict[str, list[np.ndarray]] = {"canonical and derivatives": [], "all shapes": []}
    for _ in range(8):
        run = planted_run(rng, places, 300, 2.0, share=0)
        events, power, bold = planted_task(rng, len(run.eeg_usable), 300, 2.0, peak_s=8)
        run.inputs[2] -= power
        run.bold[:] += bold
        models = task_adjustment(events, times_s), task_terms(events, times_s, SEARCH.basis)
        for found, terms in zip(shares.values(), models, strict=True):
            adjusted = replace(run, nuisance=np.hstack([run.nuisance, terms]))
            found.append(fit_sources([adjusted], SEARCH, 3, 5, rng).band_share)
    for name, found in shares.items():
        studies = np.split(np.array(found), places, axis=-1)
        rejected = sum(group_test(study, 199, rng).p[2, 0] <= 0.05 for study in studies)
        print(f"  {name}: {rejected / places:.1%} of {places}")
    return bool(rejected <= stats.binom.ppf(0.999, places, 0.05))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, pls, recovery, models, nulls, confounds, task)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=" ".join(parts))
    outcomes = [parts[name](np.random.default_rng(0)) for name in parser.parse_args().parts]
    raise SystemExit(not all(outcomes))
