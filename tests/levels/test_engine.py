import pytest

from eegfmri_app.levels.command import Command
from eegfmri_app.levels.engine import make_engine


@pytest.mark.parametrize(
    "granted", [{"MEM_PER_NODE": "1024"}, {"MEM_PER_CPU": "512", "CPUS_ON_NODE": "2"}]
)
def test_memory_keeps_to_what_slurm_granted(tmp_path, monkeypatch, granted):
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    for name, value in granted.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert make_engine(Command(tmp_path, tmp_path, tmp_path), False).mem_gb == 0.85
