"""`eegfmri-fetch` downloads templates and atlases, for machines that will have no network."""

import argparse
import sys
from collections.abc import Sequence

from eegfmri_app.cli import prepare_environment
from eegfmri_app.errors import AppError

ATLASES = ("aal90", "dkt")
NETWORKS = ("smith10", "yeo7")
SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")


def _fetch(name: str) -> None:
    from eegfmri_app.resources.atlases import load_atlas
    from eegfmri_app.resources.networks import load_networks
    from eegfmri_app.resources.templates import require_space
    from eegfmri_app.settings.atlas import AtlasSettings, TemplateSettings

    if name in ATLASES:
        load_atlas(AtlasSettings.model_validate({"name": name}))
    elif name in NETWORKS:
        load_networks(TemplateSettings.model_validate({"name": name}))
    else:
        require_space(name)


def main(argv: Sequence[str] | None = None) -> int:
    everything = (*ATLASES, *NETWORKS, *SPACES)
    parser = argparse.ArgumentParser(
        prog="eegfmri-fetch",
        description="Download into $TEMPLATEFLOW_HOME and $NILEARN_DATA, or their defaults in your "
        "home folder. The default settings need none of this.",
    )
    parser.add_argument(
        "names",
        nargs="+",
        metavar="NAME",
        help=f"{', '.join(everything)}, all of these, or another MNI template of TemplateFlow",
    )
    asked = parser.parse_args(argv).names
    prepare_environment()
    code = 0
    for name in dict.fromkeys(
        n for each in asked for n in (everything if each == "all" else [each])
    ):
        try:
            _fetch(name)
            print(f"{name}: ready")
        except AppError as error:
            print(f"Error: {error}", file=sys.stderr)
            code = error.exit_code
    return code
