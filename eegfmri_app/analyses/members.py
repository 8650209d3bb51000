"""Sorting aligned runs into members and groups."""

from collections.abc import Iterable
from dataclasses import replace

from eegfmri_app.analyses.contract import Group, Member
from eegfmri_app.bids.naming import Entities, keep, stem
from eegfmri_app.run import AlignedRun


def member_entities(run_entities: Entities, has_bold: bool, pool_visits: bool) -> Entities:
    """The entities of the member that a run belongs to."""
    entities = keep(run_entities, "sub", "task", *(() if pool_visits else ("ses",)))
    return entities if has_bold else entities | {"acq": "noBold"}


def as_members(
    runs: Iterable[AlignedRun], seed: int, permutations: int, pool_visits: bool = False
) -> list[Member]:
    members: dict[str, Member] = {}
    for run in sorted(runs, key=lambda run: run.name):
        entities = member_entities(run.entities, run.has_bold, pool_visits)
        empty = Member(run.out_dir, entities, run.space, seed, permutations, ())
        member = members.get(empty.name, empty)
        members[empty.name] = replace(member, runs=(*member.runs, run))
    return list(members.values())


def as_groups(members: Iterable[Member], seed: int, permutations: int) -> list[Group]:
    groups: dict[str, Group] = {}
    for member in sorted(members, key=lambda member: member.name):
        entities = keep(member.entities, "ses", "task", "acq")
        empty = Group(member.out_dir, entities, member.space, seed, permutations, ())
        group = groups.get(stem(entities), empty)
        groups[stem(entities)] = replace(group, members=(*group.members, member))
    return [groups[name] for name in sorted(groups)]
