"""Gathering the saved sections into one self-contained page."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from eegfmri_app import __version__
from eegfmri_app.bids.writing import write_text
from eegfmri_app.report.explorer import explorable_maps
from eegfmri_app.report.section import load_sections, load_summary, section_files

_STAGES = (
    "overview",
    "timing",
    "eeg",
    "anatomy",
    "bold",
    "confounds",
    "head",
    "forward",
    "aligned",
)
_ANALYSES_FIRST = ("power", "task")


def _stage(section: dict[str, Any]) -> str:
    return section["topic"].split()[0]


def _place(section: dict[str, Any]) -> tuple[int, str, str, str]:
    order, stage = (*_STAGES, *_ANALYSES_FIRST), _stage(section)
    rank = order.index(stage) if stage in order else len(order)
    return rank, stage, section["about"], section["topic"]


def _merged(sections: list[dict[str, Any]], key: str) -> list[str]:
    return list(dict.fromkeys(text for section in sections for text in section[key]))


def _remarks(sections: list[dict[str, Any]], key: str) -> list[dict[str, Any]]:
    """Each section's sentences, less those that an earlier section says of the same run."""
    seen, remarks = set(), []
    for section in sections:
        texts = [text for text in section[key] if (section["about"], text) not in seen]
        seen |= {(section["about"], text) for text in texts}
        remarks += [{"section": section, "texts": texts}] * bool(texts)
    return remarks


def _findings(sections: list[dict[str, Any]]) -> dict[str, list[dict[str, Any]]]:
    """By analysis, after what the preprocessing says of the data."""
    by_analysis: dict[str, list[dict[str, Any]]] = {}
    for section in sections:
        stage = _stage(section)
        by_analysis.setdefault("data" if stage in _STAGES else stage, []).append(section)
    # Each on its own: a sentence that two analyses share is a finding of both.
    return {
        name: found for name, own in by_analysis.items() if (found := _remarks(own, "findings"))
    }


def _preprocessing(out_dir: Path, subjects: Sequence[str]) -> list[dict[str, Any]]:
    """The subjects' sections before the analyses, without their figures."""
    found = [load_summary(path) for name in subjects for path in section_files(out_dir / name)]
    return sorted((section for section in found if _stage(section) in _STAGES), key=_place)


def write_report(
    out_dir: Path, name: str, negative_control: bool, subjects: Sequence[str] = ()
) -> Path:
    """Write `<name>.html` from the folder `name`, which is `sub-X` or `group`.

    A group's `subjects` are linked to, and their preprocessing opens its methods.
    """
    sections = sorted(load_sections(out_dir / name), key=_place)
    for index, section in enumerate(sections):
        section["anchor"] = f"section-{index}"
    described = [*_preprocessing(out_dir, subjects), *sections]
    assets = files("eegfmri_app.report") / "assets"
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = environment.from_string((assets / "page.html").read_text("utf-8")).render(
        name=name,
        version=__version__,
        negative_control=negative_control,
        sections=sections,
        attention=_remarks(sections, "attention"),
        findings=_findings(sections),
        methods=_merged(described, "methods"),
        references=sorted(_merged(described, "references")),
        reports={subject for subject in subjects if (out_dir / f"{subject}.html").exists()},
        explorer=explorable_maps(out_dir / name),
        style=Markup((assets / "page.css").read_text("utf-8")),
        script=Markup((assets / "page.js").read_text("utf-8")),
    )
    return write_text(out_dir / f"{name}.html", page)
