import pytest

from eegfmri_app.bids.documents import read_json, read_toml
from eegfmri_app.bids.index import read_sidecar
from eegfmri_app.errors import DataError, UsageError


def saved(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "file").write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        '{"RepetitionTime": 2.5, "Note": "µ // a,}"}',
        '// by hand\r\n{"RepetitionTime":\xa02.5, /* s */ "Note": "µ // a,}",\r\n}',
        '{"repetitiontime": "2,5", "Note": "first", "Note": "µ // a,}"}',
    ],
)
def test_the_way_a_sidecar_was_saved_changes_nothing(tmp_path, text, encoding):
    content = read_sidecar(saved(tmp_path, text, encoding))
    assert content == {"RepetitionTime": 2.5, "Note": "µ // a,}"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"RepetitionTime": 2,5}', "line 2.*decimals with a point"),
        ("{“RepetitionTime”: 2}", "straight quotes"),
        ('{"RepetitionTime": 2, "RepetitionTime": 3}', "twice, as 2 and 3"),
        ('{"RepetitionTime": 2, "repetitiontime": 3}', "two spellings"),
        ("[2]", "must hold a JSON object"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_a_broken_sidecar_is_named(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_sidecar(saved(tmp_path, text))


def test_nan_in_a_sidecar_is_an_unknown_value(tmp_path):
    assert read_sidecar(saved(tmp_path, '{"EchoTime": NaN}')) == {"EchoTime": None}


def test_other_json_may_repeat_no_key_with_another_value(tmp_path):
    with pytest.raises(DataError, match="'bold' twice"):
        read_json(saved(tmp_path, '{"bold": {"run": 1}, "bold": {"run": 2}}'))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_way_settings_were_saved_changes_nothing(tmp_path, encoding):
    path = saved(tmp_path, "# 5 µV\r\n\r\n[eeg]\r\nlimit\xa0= 1.5\r\n", encoding)
    assert read_toml(path) == {"eeg": {"limit": 1.5}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("My settings\nseed = 1\n", "line 1, 'My settings'"),
        ("[eeg]\nlimit = 1,5\n", "line 2.*decimals with a point"),
        ("ica = True", "lower case"),
        ('atlas = "C:\\Users\\a.nii"\n', "paths with /"),
    ],
)
def test_broken_settings_are_named(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        read_toml(saved(tmp_path, text))
