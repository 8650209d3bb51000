"""Running an analysis on simulated aligned runs, in this process and without Nipype."""

import inspect
import tempfile
from dataclasses import replace
from pathlib import Path

from eegfmri_app.analyses import registry
from eegfmri_app.analyses.members import as_groups, as_members
from eegfmri_app.bids.writing import recording_outputs
from eegfmri_app.jobs import Job, Maybe


def run_jobs(jobs, work_dir):
    results = {}

    def resolve(value):
        if isinstance(value, Maybe):
            return resolve(value.job)
        if isinstance(value, list):
            return [resolve(item) for item in value]
        if not isinstance(value, Job):
            return value
        if value not in results:
            arguments = {name: resolve(item) for name, item in value.arguments.items()}
            if "scratch" in inspect.signature(value.step).parameters:
                work_dir.mkdir(exist_ok=True)
                arguments["scratch"] = Path(tempfile.mkdtemp(dir=work_dir))
            results[value] = value.step(**arguments)
        return results[value]

    return resolve(list(jobs))


def run_participants(name, runs, settings=None, permutations=199, seed=0):
    """Run the participant step for each member, and return the members."""
    analysis, settings = registry.load(name), settings or registry.settings_class(name)()
    members = []
    for member in as_members(runs, seed, permutations):
        if member.has_bold or analysis.uses_scanner_off:
            with recording_outputs() as files:
                analysis.participant(member, settings)
            members.append(replace(member, files=tuple(files)))
    return members


def run_analysis(name, runs, settings=None, permutations=199, seed=0):
    """Run both levels, and return the groups."""
    settings = settings or registry.settings_class(name)()
    groups = as_groups(
        run_participants(name, runs, settings, permutations, seed), seed, permutations
    )
    run_jobs(registry.load(name).group(groups, settings), runs[0].out_dir / "work")
    return groups
