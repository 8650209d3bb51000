import tomllib

import pytest

from eegfmri_app import config
from eegfmri_app.errors import UsageError
from eegfmri_app.settings.base import Section


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "settings.toml"
    path.write_text(text, encoding)
    return config.changed(config.defaults(), config.read_changes(path), str(path))


def test_written_settings_read_back_the_same(tmp_path):
    text = '[task.contrasts.mine]\n"a \\"b\\" é" = 1\n[power]\nbands = {slow = [1, 3]}'
    settings = load(tmp_path, text)
    written = config.as_toml(settings)
    assert tomllib.loads(written)["power"]["bands"] == {"slow": [1, 3]}
    assert load(tmp_path, written).model_dump(mode="json") == settings.model_dump(mode="json")


def test_a_nested_section_keeps_its_analysis_defaults(tmp_path):
    denoise = load(tmp_path, "[task.denoise]\nsmoothing_fwhm_mm = 3").of("task").denoise
    assert (denoise.strategy, denoise.smoothing_fwhm_mm) == ("abreu", 3)


def test_case_hyphens_and_encoding_change_nothing(tmp_path):
    text = 'SEED = 3\n[Envelope-ICA.Denoise]\nStrategy = "Wirsich"'
    settings = load(tmp_path, text, "utf-16")
    assert settings.seed == 3 and settings.of("envelope-ica").denoise.strategy == "wirsich"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[power]\nbnads = {}", "Did you mean `power.bands`"),
        ("[powr]\nbands = {}", "Did you mean `power`"),
        ("gross_motion_mm = 2", "Did you mean `mri.gross_motion_mm`"),
        ("[power]\nbands = {a = [8, 4]}", "`power.bands.a`.*low < high"),
        ('[power]\nbands = {"../a" = [4, 8]}', "power.bands"),
        ("[power]\nbands = {a = [30, 60]}", "outside spectrum_hz"),
        ('[mri]\ngross_motion_mm = "0,5"', "`mri.gross_motion_mm` is '0,5'"),
        ('[head]\nmodel = "sphere"', "'auto'"),
        ('[eeg.channels]\nexclude = "Fp1"', "a list in"),
        ("power = 3", "`power` is 3"),
        ("seed = ", "line 1"),
    ],
)
def test_a_bad_setting_is_named_with_its_file(tmp_path, text, words):
    with pytest.raises(UsageError, match=f"settings.toml.*{words}"):
        load(tmp_path, text)


def test_every_setting_is_described():
    settings = [item for item in config.walk(config.defaults()) if not isinstance(item[1], Section)]
    assert [path for path, _, about in settings if not about] == []


def test_group_only_settings_do_not_reach_the_subjects(tmp_path):
    power = load(tmp_path, "[power]\ncluster_forming_p = 0.01").of("power")
    assert config.for_participant(power) == config.defaults().of("power") != power
