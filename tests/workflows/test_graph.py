from dataclasses import replace

import pytest

from eegfmri_app.bids.ledger import Ledger
from eegfmri_app.jobs import Job, Maybe
from eegfmri_app.workflows.graph import Engine, run_jobs
from eegfmri_app.workflows.plugins import Plugin
from tests.workflows import steps_for_tests as steps


class Bench:
    """Jobs `a`, `b` and `c`, each of which copies a file of its own."""

    def __init__(self, folder):
        self.folder, self.ledger = folder, Ledger.of_subject(folder / "out", "01")
        self.engine = Engine(folder / "work", 2, 4.0, Plugin(), {}, lambda line: None)
        for name in "abc":
            self.set(name, name)

    def set(self, name, text):
        (self.folder / name).write_text(text)

    def job(self, name, earlier=None):
        arguments = {"name": name, "source": self.folder / name, "folder": self.folder}
        return Job(name, steps.copy, {**arguments, "earlier": earlier})

    def output(self, name):
        return self.folder / "out" / "sub-01" / f"{name}.txt"

    def run(self, *jobs):
        """Outcomes by name. By default `b` needs `a`, and `c` stands alone."""
        (self.folder / "calls").write_text("")
        jobs = jobs or (self.job("b", self.job("a")), self.job("c"))
        outcomes = run_jobs({self.ledger: jobs}, self.engine)
        self.called = set((self.folder / "calls").read_text().split())
        return {job.name: outcome for job, outcome in outcomes.items()}


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def test_a_changed_input_or_a_lost_output_reruns_just_what_needs_it(bench):
    assert bench.run()["b"].value == ("b", ("a", None))
    assert bench.called == {"a", "b", "c"}
    assert bench.run()["b"].value == ("b", ("a", None))
    assert bench.called == set()
    bench.set("a", "A")
    assert bench.run()["b"].value == ("b", ("A", None))
    assert bench.called == {"a", "b"}
    bench.output("c").unlink()
    bench.run()
    assert bench.called == {"c"} and bench.output("c").read_text() == "c"


@pytest.mark.parametrize(
    ("fault", "words", "code"),
    [
        ("bad", "is bad", 1),
        ("bug", "fault in eegfmri-app", 1),
        ("full", "No space left", 73),
        ("killed", "lack of memory", 1),
    ],
)
def test_a_failure_stops_its_dependants_alone_and_leaves_no_result(bench, fault, words, code):
    bench.run()
    bench.set("a", fault)
    outcomes = bench.run()
    assert [outcomes[name].status for name in "abc"] == ["failed", "not run", "done"]
    assert words in outcomes["a"].reason and outcomes["a"].exit_code == code
    assert [path.name for path in bench.output("a").parent.glob("*.*")] == ["c.txt"]
    bench.set("a", "a")
    assert bench.run()["b"].status == "done"


def test_a_killed_worker_gives_a_message_and_no_hang(bench):
    bench.set("a", "worker killed")
    outcomes = bench.run()
    assert outcomes["a"].status == "failed" and "stopped from outside" in outcomes["a"].reason
    bench.set("a", "a")
    assert {outcome.status for outcome in bench.run().values()} == {"done"}


def test_failed_jobs_drop_out_of_lists_and_optional_ones_give_none(bench):
    bench.set("a", "bad")
    a, b = bench.job("a"), bench.job("b")
    assert bench.run(bench.job("c", [a, b]))["c"].value == ("c", [("b", None)])
    assert bench.run(bench.job("c", Maybe(a)))["c"].value == ("c", None)
    assert bench.run(bench.job("c", [a]))["c"].status == "not run"


def test_the_ledger_knows_what_rests_on_a_changed_result(bench):
    bench.run()
    assert bench.ledger.stale() == []
    bench.set("a", "A")
    bench.run(bench.job("a"))
    assert [entry.job for entry in bench.ledger.stale()] == ["b"]


@pytest.mark.parametrize(
    ("nprocs", "mem_gb", "together"), [(2, 4, True), (1, 4, False), (2, 1.5, False)]
)
def test_processes_and_memory_are_kept_to(bench, nprocs, mem_gb, together):
    bench.engine = replace(bench.engine, nprocs=nprocs, mem_gb=mem_gb)
    outcomes = bench.run(*(Job(name, steps.interval, {"seconds": 2}, 1.0) for name in "ab"))
    first, second = sorted(outcome.value for outcome in outcomes.values())
    assert (second[0] < first[1]) == together


def test_a_step_runs_on_one_thread(bench):
    assert bench.run(Job("a", steps.threads))["a"].value == {1}
