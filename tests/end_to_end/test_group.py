"""A simulated raw study through both levels, and what happens when things change or break."""

import os
import re
import signal
import subprocess
import time

import nibabel as nib
import numpy as np
import pytest

from eegfmri_app.report.brain import peak_mni
from eegfmri_app.simulate.plants.rhythms import ALPHA, RHYTHMS
from tests.command import COMMAND, app, numbers, started, table
from tests.conftest import simulate
from tests.report.browser import opened

SPACE = "space-MNI152NLin2009aSym"
VOLUMES = 280
"""envelope-ica's filter and confounds leave 160 volumes under 20 degrees of freedom, and the mean
of three such maps peaks in noise."""
OPTIONS = ("--head-model", "template", "--permutations", "99")
ANALYSES = ("--analyses", "power", "envelope-ica")
FIRST = ("--participant-label", "01", *OPTIONS, "--analyses", "power")


@pytest.fixture(scope="module")
def study(built_once):
    return built_once(
        "group", lambda folder: simulate(folder, "--subjects=3", f"--volumes={VOLUMES}")
    )


@pytest.fixture(scope="module")
def out(study, tmp_path_factory):
    """Made by two commands at once, as a job array would."""
    out = tmp_path_factory.mktemp("group") / "out"
    words = [*COMMAND, study, out, "participant", *OPTIONS, *ANALYSES, "--participant-label"]
    jobs = [subprocess.Popen([*words, *labels]) for labels in (["01"], ["02", "sub-03"])]
    assert [job.wait() for job in jobs] == [0, 0]
    app(study, out, "group", "-w", out.parent / "elsewhere")
    return out


def alpha_map(out, desc=""):
    name = f"sub-01_task-blocks_{SPACE}_contrast-alphaAbsolute_stat-z{desc}_statmap.nii.gz"
    return nib.load(out / "sub-01" / "power" / name)


def value_at(image, point_mni):
    voxel = np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), point_mni)).astype(int)
    return image.get_fdata()[tuple(voxel)]


@pytest.mark.parametrize(
    ("rhythm", "band"), list(zip(RHYTHMS, ("alpha", "theta", "beta3"), strict=True))
)
def test_planted_rhythms_come_back_in_their_places_with_their_bold_signs(study, out, rhythm, band):
    folder = out / "group" / "envelope-ica"
    courses = table(folder / "task-blocks_desc-source_timeseries.tsv")
    truth = np.concatenate(
        [np.load(path)[f"{rhythm.name}_amplitude"] for path in sorted(study.rglob("*_truth.npz"))]
    )
    used = courses["usable"].to_numpy() & (courses["time"] > 0)
    volumes = (courses["recording"].factorize()[0] * VOLUMES + courses["time"] // 2).astype(int)
    r = [
        np.corrcoef(truth[volumes[used]], c[used])[0, 1]
        for _, c in courses.filter(regex=r"^ic\d").items()
    ]
    best = int(np.argmax(r))
    assert r[best] > 0.75
    pattern, amplitude = (
        nib.load(folder / f"task-blocks_{SPACE}_band-{band}_{name}.nii.gz").slicer[..., best]
        for name in ("components", "desc-amplitude_pattern")
    )
    assert np.linalg.norm(peak_mni(amplitude) - rhythm.position_mni) < 30
    # A correlation levels off around a clear rhythm, so the source need only lie on its plateau.
    assert value_at(pattern, peak_mni(amplitude)) > 0.75 * pattern.get_fdata().max()
    signatures = nib.load(folder / f"task-blocks_{SPACE}_stat-effect_desc-source_statmap.nii.gz")
    signature = signatures.slicer[..., best]
    assert np.linalg.norm(peak_mni(signature) - rhythm.position_mni) < 12
    assert value_at(signature, peak_mni(signature)) * rhythm.bold_percent > 0


@pytest.mark.parametrize("name", ["sub-01", "group"])
def test_reports_work_offline_in_a_browser(out, name):
    with opened(out / f"{name}.html") as page:
        assert page.locator("h2").first.inner_text() == "Needs attention"
        assert page.locator("img").count() >= 4
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        options = page.locator("#map option").all_inner_texts()
        page.select_option(
            "#map", index=options.index("power: task-blocks contrast-alphaAbsolute stat-z")
        )
        page.wait_for_timeout(500)
        readout = page.inner_text("#readout")
        page.click("#slices", position={"x": 150, "y": 150})
        assert page.inner_text("#readout") != readout
        if name == "group":
            assert "gradient" in page.inner_text("#methods").lower()
            page.locator("th").first.dblclick()
            assert page.locator("td a").first.get_attribute("href") == "sub-03.html"
        else:
            value, *place = map(float, re.findall(r"-?[\d.]+\d|\d", readout)[:4])
            assert value < -5 and np.allclose(place, peak_mni(alpha_map(out)), atol=6)


def test_a_run_that_is_killed_again_and_again_ends_with_the_same_numbers(study, out, tmp_path):
    words = [study, tmp_path / "out", "participant", *FIRST, "--nprocs", "1"]
    killed = set()
    while len(killed) < 6:
        job = subprocess.Popen([*COMMAND, *words], stdout=subprocess.PIPE, text=True)
        killed |= next(new for line in job.stdout if (new := started(line) - killed))
        time.sleep(0.7)
        os.kill(job.pid, signal.SIGKILL)
        job.communicate()
    assert len(started(app(*words))) < 7
    resumed = numbers(tmp_path / "out" / "sub-01")
    assert len(resumed) > 70 and resumed.items() <= numbers(out / "sub-01").items()
    assert not list((tmp_path / "out" / "sub-01").rglob(".partial*"))


def test_a_negative_control_loses_the_coupling_and_says_what_it_is(study, out, tmp_path):
    control = tmp_path / "control"
    app(study, control, "participant", *FIRST, "--negative-control")
    real, shifted = (
        value_at(alpha_map(f, "_desc-taskAdjusted"), ALPHA.position_mni) for f in (out, control)
    )
    assert real < -6 and abs(shifted) < 3
    for folder in ("eeg", "func"):
        assert numbers(control / "sub-01" / folder) == numbers(out / "sub-01" / folder)
    assert "NEGATIVE CONTROL" in (control / "sub-01.html").read_text()
    assert "NEGATIVE CONTROL" not in (out / "sub-01.html").read_text()
    assert all(
        '"NegativeControl": true' in p.read_text() for p in control.glob("*/power/*statmap.json")
    )
    assert "must not be mixed" in app(study, control, "participant", *FIRST, expect=64)
    assert "must not be mixed" in app(study, out, "participant", "--negative-control", expect=64)


def test_changes_rerun_only_what_they_touch_and_leave_nothing_stale(study, out, tmp_path):
    """Last in this file, since it changes the outputs."""
    assert started(app(study, out, "participant", *OPTIONS, *ANALYSES)) == set()
    settings = tmp_path / "settings.toml"
    settings.write_text("[power]\nbands = {mu = [8, 13]}")
    printed = app(study, out, "participant", *FIRST, "envelope-ica", "--config", settings)
    assert started(printed) == {"sub-01_task-blocks power"}
    contrasts = {
        re.search("contrast-(.*?)_", p.name)[1] for p in out.glob("sub-01/power/*statmap*")
    }
    assert contrasts == {"muAbsolute", "muRelative", "heuristic"}
    assert re.search("power.bands.mu.*sub-01", app(study, out, "group", expect=64))

    pairs = tmp_path / "pairs.tsv"
    pairs.write_text(
        "bold\teeg\texclude\nsub-01_task-blocks_bold.nii.gz\tsub-01_task-blocks_eeg.vhdr\ttrue\n"
    )
    app(study, out, "participant", *FIRST, "--pairs", pairs)
    assert not {"power", "envelope-ica", "eeg", "func"} & {
        p.name for p in (out / "sub-01").iterdir()
    }
    printed = app(study, out, "group", "--analyses", "power")
    assert "sub-01_task-blocks_bold.nii.gz is left out (excluded)" in printed
    assert not list(out.glob("group/*/*.nii.gz")) and not (out / "group" / "envelope-ica").exists()
