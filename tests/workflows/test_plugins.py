import pytest

from eegfmri_app.errors import UsageError
from eegfmri_app.workflows.plugins import Plugin, read_plugin


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "plugin.yml").write_text(text, encoding)
    return read_plugin(tmp_path / "plugin.yml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encoding_case_and_quoted_numbers_change_nothing(tmp_path, encoding):
    text = "# für alle\nplugin: multiproc\nplugin_args:\xa0{n_procs: '2', memory_gb: }"
    assert read(tmp_path, text, encoding) == Plugin("MultiProc", {"n_procs": 2})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "must have the key"),
        ("plugin: PBS", "Choose from"),
        ("plugin: MultiProc\nplugin_args: {nprocs: 2}", "Did you mean 'n_procs'"),
        ("plugin: MultiProc\nplugin_args: {memory_gb: '3,5'}", "positive number"),
        ("plugin: MultiProc\n\tplugin_args: {}", "line 2"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, words):
    with pytest.raises(UsageError, match=words):
        read(tmp_path, text)


def test_a_list_of_the_schedulers_arguments_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.which", str)
    with pytest.raises(UsageError, match="one line of text"):
        read(tmp_path, "plugin: SLURM\nplugin_args: {sbatch_args: [-p, short]}")


def test_a_cluster_node_asks_for_its_own_memory():
    assert Plugin("SLURM").node_arguments(1.5) == {"sbatch_args": "--mem=2048M --cpus-per-task=1"}
    assert Plugin("SGE").node_arguments(1.5) == {"qsub_args": "-l mem_free=2048M"}
