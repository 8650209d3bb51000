import nibabel as nib
import numpy as np
import pytest
from sklearn.metrics import mutual_info_score

from eegfmri_app.analyses.power import method, outputs
from eegfmri_app.analyses.power.settings import Settings
from eegfmri_app.analyses.results import TESTS
from eegfmri_app.errors import DataError, UnsupportedError
from eegfmri_app.report.brain import peak_mni
from eegfmri_app.report.section import load_sections
from eegfmri_app.simulate.aligned import write_aligned_study
from eegfmri_app.simulate.plants.rhythms import ALPHA, THETA
from eegfmri_app.simulate.study import Study
from tests.command import table
from tests.studies import run_analysis, run_participants

TWO_BANDS = Settings(bands={"theta": (4, 8), "alpha": (8, 12)}, cluster_forming_p=0.01)


def measures(data, settings, good=None):
    good = np.ones(data.shape[1], bool) if good is None else good
    spectra = method.mean_spectra(data, good, np.array([0]), data.shape[1], settings.taper)
    values = method.spectral_measures(spectra, np.fft.rfftfreq(data.shape[1], 1 / 250), settings)
    return dict(zip([r.name for r in method.list_regressors(settings)], values[0], strict=True))


def sines(**amplitudes):
    times_s = np.arange(500) / 250
    return sum(a * np.sin(2 * np.pi * int(hz[2:]) * times_s) for hz, a in amplitudes.items())[None]


def test_measures_follow_the_papers_equations():
    settings = Settings(taper="none", weightings={"ramp": ((20, 0), (40, 1))})
    found = measures(5 + sines(hz10=2, hz30=1, hz60=9), settings)
    assert found["alphaAbsolute"] == pytest.approx(2) and found["deltaAbsolute"] < 1e-20
    assert found["alphaRelative"] == pytest.approx(0.8)
    assert found["heuristic"] == pytest.approx(np.sqrt(0.8 * 10**2 + 0.2 * 30**2))
    assert found["ramp"] == pytest.approx(np.sqrt(0.2 * 0.5))


def test_bad_samples_of_a_usable_epoch_add_no_power():
    data, good = sines(hz10=2), np.arange(500) >= 100
    data[:, :100] = 1e4
    assert measures(data, Settings(), good)["alphaAbsolute"] == pytest.approx(2, rel=0.06)


def test_the_taper_keeps_a_strong_rhythm_out_of_the_next_band():
    alpha = np.sin(2 * np.pi * 10.25 * np.arange(500) / 250)[None]
    plain, tapered = (measures(alpha, Settings(taper=taper)) for taper in ("none", "hann"))
    assert plain["betaRelative"] > 0.02 and tapered["betaRelative"] < 0.001
    assert tapered["alphaAbsolute"] == pytest.approx(0.5, rel=0.01)


def test_a_band_between_the_spectral_lines_is_refused():
    with pytest.raises(UnsupportedError, match="narrow"):
        measures(sines(hz10=1), Settings(bands={"narrow": (10.1, 10.3)}))


def test_mutual_information_equals_scikit_learns():
    codes = np.random.default_rng(0).integers(0, 256, (2, 20_000))
    codes[1, ::2] = codes[0, ::2]
    information = method.mutual_information(codes * 0.1 - 3)
    assert information[0, 1] == pytest.approx(mutual_info_score(*codes) / np.log(2))
    assert information[0, 0] == pytest.approx(8, abs=0.02)


def analysed(folder, leadfields, coupled):
    study = Study(subjects=7, volumes=120, channels=32, coupled=coupled)
    (group,) = run_analysis("power", write_aligned_study(folder, study, 9, leadfields), TWO_BANDS)
    return group, table(folder / "group" / "power" / f"task-blocks_{TESTS.name}")


def test_planted_coupling_is_found_in_its_place_with_its_sign(tmp_path, leadfields):
    group, tests = analysed(tmp_path, leadfields, coupled=True)
    coupling = tests[tests["question"] == "coupling"].set_index("target")
    for rhythm in (ALPHA, THETA):
        contrast = f"{rhythm.name}Absolute"
        assert coupling.loc[contrast, "p_family"] < 0.05
        assert coupling.loc[contrast, "statistic"] * rhythm.bold_percent > 0
        fields = {"contrast": contrast, "electrodes": None, "desc": "taskAdjusted"}
        effect = nib.load(group.path(outputs.STATMAP, stat="effect", **fields))
        assert np.linalg.norm(peak_mni(effect) - rhythm.position_mni) < 10
    for scope in ("group", "sub-01"):
        (section,) = (s for s in load_sections(tmp_path / scope) if s["topic"] == "power")
        assert section["findings"][0].startswith("Beyond the task")
        assert section["findings"][1].startswith("With the task left in")
    by_target = tests.set_index("target")
    assert by_target.loc["alphaRelative with faces", "statistic"] < -3
    information = table(group.path(outputs.INFORMATION)).set_index("regressor")
    assert (
        information.loc["alphaAbsolute", "alphaRelative"]
        > information.loc["alphaAbsolute", "thetaAbsolute"]
    )


def test_a_shared_task_is_not_taken_for_coupling(tmp_path, leadfields):
    _, tests = analysed(tmp_path, leadfields, coupled=False)
    alpha = tests[tests["target"].isin(["alphaAbsolute", "alphaRelative"])].set_index("question")
    assert (alpha.loc["task", "p"] < 0.05).all()
    assert (alpha.loc["coupling", "p"] > 0.05).all()


def test_runs_combine_and_sets_of_electrodes_get_maps_of_their_own(tmp_path, leadfields):
    study = Study(subjects=1, volumes=100, runs=2, channels=32, tasks=("rest",))
    runs = write_aligned_study(tmp_path, study, 9, leadfields)
    settings = Settings(bands={"theta": (4, 8)}, electrodes={"front": ("FZ", "f3")})

    def largest_z(runs):
        (member,) = run_participants("power", runs, settings)
        assert not [path for path in member.files if "taskAdjusted" in path.name]
        fields = {"contrast": "thetaAbsolute", "electrodes": "front", "desc": None}
        return nib.load(member.path(outputs.STATMAP, stat="z", **fields)).get_fdata().max()

    assert largest_z(runs) > 1.15 * largest_z(runs[:1]) > 6
    with pytest.raises(DataError, match="no electrode E99"):
        run_participants("power", runs, Settings(electrodes={"odd": ("E99",)}))
