"""What the study leaves out or remembers to be fast. None of it changes a p-value.

Figures, reports and files that nothing reads back are skipped. Results that are the same for all
subjects are computed once.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from types import FunctionType
from typing import Any
from unittest.mock import patch

import mne
import numpy as np
import pandas as pd
import threadpoolctl

from eegfmri_app.analyses import components, maps, results, signature_maps, signatures, stored
from eegfmri_app.analyses.envelope_ica.figures import Tiles
from eegfmri_app.analyses.hrf import reporting as hrf_reporting
from eegfmri_app.analyses.hrf import summary as hrf_summary
from eegfmri_app.analyses.hrf import uncertainty
from eegfmri_app.analyses.networks import group as networks_group
from eegfmri_app.analyses.power import findings as power_findings
from eegfmri_app.analyses.power.outputs import STIMULUS
from eegfmri_app.analyses.task import summary as task_summary
from eegfmri_app.analyses.task.outputs import CONTRASTS
from eegfmri_app.bids import writing
from eegfmri_app.mri import denoise
from eegfmri_app.report.section import ReportSection
from eegfmri_app.resources import atlases, networks
from eegfmri_app.sources import space
from eegfmri_app.steps import inverse

_READ_BACK = (STIMULUS.name, CONTRASTS.name)
_SKIPPED = (
    components.courses_table,
    hrf_reporting.add_fit,
    hrf_reporting.add_prediction,
    hrf_summary.write_summary,
    inverse.write_band_power,
    networks_group._add_maps,
    power_findings.strongest_link,
    results.show_results,
    signature_maps.describe_links,
    task_summary.describe_peaks,
    task_summary.show_maps,
    task_summary.write_overlap,
    writing.write_image,
    writing.write_sidecar,
)


def _product_modules() -> list[Any]:
    return [module for name, module in sys.modules.items() if name.startswith("eegfmri_app")]


@contextmanager
def replacing(substitutes: dict[Any, Callable[..., Any]]) -> Iterator[None]:
    """Replace functions in every loaded module of the product that has imported them."""
    by_identity = {id(original): substitute for original, substitute in substitutes.items()}
    with ExitStack() as stack:
        for module in _product_modules():
            for name, value in list(vars(module).items()):
                if id(value) in by_identity:
                    stack.enter_context(patch.object(module, name, by_identity[id(value)]))
        yield


def _nothing(*arguments: Any, **named: Any) -> list[Any]:
    return []


def _figures() -> list[Any]:
    return [
        value
        for module in _product_modules()
        if module.__name__.endswith(".figures")
        for name, value in vars(module).items()
        if getattr(value, "__module__", None) == module.__name__
        and isinstance(value, FunctionType)
        and name != "new_section"
    ]


def _table_writer(write: Callable[..., Path]) -> Callable[..., Path]:
    return lambda path, *rest: write(path, *rest) if path.name.endswith(_READ_BACK) else path


def _remembering_points(method: Callable[..., Any]) -> Callable[..., Any]:
    known: dict[Any, Any] = {}

    def remembering(atlas: atlases.Atlas, points_mni: np.ndarray) -> np.ndarray:
        key = atlas.name, atlas.reach_mm, points_mni.tobytes()
        if key not in known:
            known[key] = method(atlas, points_mni)
        return known[key].copy()

    return remembering


def _remembering_tables(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function of a run's confounds, which several analyses ask the same of."""
    tables: dict[int, pd.DataFrame] = {}

    @lru_cache(256)
    def known(identity: int, *rest: Any) -> Any:
        table = tables.pop(identity)
        return table, function(table, *rest)  # while it is held, no other table gets its id

    def remembering(table: pd.DataFrame, *rest: Any) -> Any:
        tables.clear()
        tables[id(table)] = table
        return known(id(table), *rest)[1].copy()

    return remembering


def _while_unchanged(read: Callable[..., dict[str, Any]]) -> Callable[..., dict[str, Any]]:
    known = lru_cache(256)(lambda path, written_ns, *names: read(path, *names))
    return lambda path, *names: dict(known(path, path.stat().st_mtime_ns, *names))


def _by_folder(read: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    @lru_cache(256)
    def known(folder: Path, *what: Any) -> np.ndarray:
        return np.array(read(signatures.Signatures("", folder), *what))

    return lambda subject, *what: known(subject.folder, *what)


@dataclass(frozen=True)
class _BareImage:
    """An image without a header, whose making takes longer than a small analysis."""

    dataobj: np.ndarray
    affine: np.ndarray
    header: None = None

    @classmethod
    def of(cls, values: np.ndarray, mask: np.ndarray, affine: np.ndarray) -> "_BareImage":
        data = np.zeros((*mask.shape, *values.shape[:-1]), np.float32)
        data[mask] = values.T
        return cls(data, affine)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.dataobj.shape

    def get_fdata(self, dtype: type = float) -> np.ndarray:
        return self.dataobj.astype(dtype)


def _maps_in_memory(stack: ExitStack) -> None:
    held: dict[Any, Any] = {}

    def key(statmap: maps.StatMap, scope: Any) -> Any:
        return statmap.output, *statmap.fields.items(), *scope.entities.items()

    def write(statmap: maps.StatMap, scope: Any, images: Any, sidecar: Any) -> None:
        held[key(statmap, scope)] = getattr(scope, "runs", None), images

    def exists(statmap: maps.StatMap, member: Any) -> bool:
        return held.get(key(statmap, member), [None])[0] is member.runs

    def read(statmap: maps.StatMap, scope: Any, stat: str) -> Any:
        return held[key(statmap, scope)][1][stat]

    stack.enter_context(patch.multiple(maps.StatMap, write=write, exists=exists, read=read))


@contextmanager
def shortcuts() -> Iterator[None]:
    """For analyses that have been imported, and runs that share one lead field."""
    spaces: dict[str, Any] = {}
    load_space, read_lead_field = inverse.load_source_space, inverse._read

    def once(key: Any, load: Callable[[], Any]) -> Any:
        if key not in spaces:
            spaces[key] = load()
        return spaces[key]

    substitutes = dict.fromkeys([*_SKIPPED, *_figures()], _nothing) | {
        atlases.load_atlas: cache(atlases.load_atlas),
        stored.read_arrays: _while_unchanged(stored.read_arrays),
        space._image: _BareImage,
        denoise._group: _remembering_tables(denoise._group),
        denoise.unflagged_volumes: _remembering_tables(denoise.unflagged_volumes),
        networks.load_networks: cache(networks.load_networks),
        load_space: lambda run, kind="grid": once(kind, lambda: load_space(run, kind)),
        read_lead_field: lambda run, *what: dict(once(what, lambda: read_lead_field(run, *what))),
        threadpoolctl.threadpool_limits: lambda *_, **__: nullcontext(),
        writing.write_table: _table_writer(writing.write_table),
    }
    labels_at = _remembering_points(atlases.Atlas.labels_at)
    with ExitStack() as stack:
        stack.enter_context(threadpoolctl.threadpool_limits(1))
        stack.enter_context(replacing(substitutes))
        stack.enter_context(
            patch.object(mne.filter, "create_filter", cache(mne.filter.create_filter))
        )
        stack.enter_context(patch.object(atlases.Atlas, "labels_at", labels_at))
        stack.enter_context(
            patch.multiple(ReportSection, add_figure=_nothing, add_table=_nothing, save=_nothing)
        )
        stack.enter_context(patch.object(maps, "to_image", _BareImage.of))
        stack.enter_context(patch.object(uncertainty, "_RESAMPLES", 2))
        stack.enter_context(patch.multiple(Tiles, __init__=lambda *_: None, of=_nothing))
        # Each study's scratch folders have new names.
        stack.enter_context(
            patch.multiple(
                signatures.Signatures,
                maps=_by_folder(signatures.Signatures.maps),
                mask=_by_folder(signatures.Signatures.mask),
            )
        )
        _maps_in_memory(stack)
        yield
