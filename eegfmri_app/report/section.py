"""A section of a report. Each step saves its own, and the report gathers what it finds."""

import base64
import io
import json
from dataclasses import asdict, dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from eegfmri_app.bids.naming import Entities, Output, keep, stem
from eegfmri_app.bids.writing import write_json

if TYPE_CHECKING:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

SECTION = Output("report", "desc-{topic}_section.json", "A section of the report, with figures.")
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""


def new_figure(width: float = 10.0, height: float = 3.5) -> "Figure":
    """A figure, in inches, that needs no display and no closing."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    matplotlib.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=COLOURS),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "font.size": 9,
            "legend.frameon": False,
        }
    )
    figure = Figure(figsize=(width, height), dpi=100, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def literal(text: str) -> str:
    """Users' text for a figure, where Matplotlib would read dollar signs as mathematics."""
    return text.replace("$", r"\$")


def _shown(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return "n/a"
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if abs(float(value)) >= 1000 else f"{value:.3g}"
    return str(value)


@dataclass
class ReportSection:
    """All text is plain, and is escaped when the page is made."""

    topic: str
    """Names the file, and sets the place in the report: `timing`, `eeg`, `anatomy`, `bold`,
    `confounds`, `head`, `forward`, `aligned`, or an analysis's name. `eeg ica` follows `eeg`."""
    title: str
    attention: list[str] = field(default_factory=list)
    """What a person must look at. The report opens with these."""
    findings: list[str] = field(default_factory=list)
    """What was found, in a plain sentence or two. These come next, and only the first is
    shown unfolded there."""
    methods: list[str] = field(default_factory=list)
    """Sentences on what actually ran, for the methods paragraph. Repeats are merged, so leave
    out what differs from run to run."""
    references: list[str] = field(default_factory=list)
    blocks: list[dict[str, Any]] = field(default_factory=list)
    """The last field, so that `load_summary` can stop before it."""

    def add_text(self, text: str) -> None:
        self.blocks.append({"kind": "text", "text": text})

    def add_heading(self, text: str) -> None:
        self.blocks.append({"kind": "heading", "text": text})

    def add_figure(self, figure: "Figure", caption: str) -> None:
        picture, canvas = io.BytesIO(), cast("FigureCanvasAgg", figure.canvas)
        canvas.print_webp(picture, pil_kwargs={"quality": 88, "method": 2})  # savefig draws twice
        encoded = base64.b64encode(picture.getvalue()).decode()
        self.blocks.append({"kind": "figure", "webp": encoded, "caption": caption})

    def add_table(self, table: pd.DataFrame, caption: str) -> None:
        rows = [[_shown(value) for value in row] for row in table.itertuples(index=False)]
        columns = [str(name) for name in table.columns]
        self.blocks.append({"kind": "table", "columns": columns, "rows": rows, "caption": caption})

    def save(self, out_dir: Path, entities: Entities) -> Path:
        """For the subject's report, or the group's where `entities` name no subject."""
        about = stem(keep(entities, *(key for key in entities if key != "sub")))
        path = SECTION.path(out_dir, entities, topic=self.topic)
        return write_json(path, {"about": about.replace("_", " "), **asdict(self)})


def section_files(folder: Path) -> list[Path]:
    """The sections saved anywhere under a subject's or the group's folder."""
    return sorted(folder.glob(f"**/{SECTION.folder}/*_section.json"))


def load_sections(folder: Path) -> list[dict[str, Any]]:
    return [json.loads(path.read_text(encoding="utf-8")) for path in section_files(folder)]


def load_summary(path: Path) -> dict[str, Any]:
    """A saved section without its blocks, whose figures are nearly all of the file."""
    with path.open(encoding="utf-8") as file:
        head = "".join(takewhile(lambda line: not line.startswith('  "blocks":'), file))
    return json.loads(head + '"blocks": []}')
