"""The null hypothesis of every test, in the order of the table. A paper's test follows ours."""

import re

_NO_LINK = "no link in time between EEG and BOLD"
_SYMMETRIC = f"{_NO_LINK}: subjects' maps are symmetric about zero"
_SHIFTED = f"{_NO_LINK}: the real timing is like any circular shift"
_NO_EFFECT = "the events have no effect: subjects' effects are symmetric about zero"
_ANYWHERE = "the two sets of maps overlap no more than with either moved at random"
_STATIONARY = "the series are stationary, with their own spectra and static connectome"
_EITHER = "the states of one modality are those of stationary series"
_UNTIED = "which BOLD signature goes with which EEG pattern is arbitrary"
_BANDS_ALIKE = "all bands are coupled alike"

HYPOTHESES = {
    "power": {"BOLD against EEG power": _SYMMETRIC, "EEG power against the stimulus": _NO_EFFECT},
    "task": {"Task in .*": _NO_EFFECT},
    "spectral-ica": {"BOLD F map .*": _SYMMETRIC, ".* time course against .*": _NO_EFFECT},
    "envelope-ica": {
        "BOLD signature .*": _SYMMETRIC,
        "reproducibility .*": f"in each half, {_UNTIED}",
        "colocation with .*": f"in space, {_UNTIED}",
        "colocation against .*": "nearness to the own signature is unrelated to coupling",
        "agreement with .*": "likeness to a network in space is unrelated to that in time",
    },
    "networks": {
        ".*bold-templates": _ANYWHERE,
        ".*eeg-templates": _ANYWHERE,
        ".*eeg-bold": _ANYWHERE,
    },
    "states": {
        ".*timing": _SHIFTED,
        ".*states?-bold": _STATIONARY,
        ".*states?-eeg": _STATIONARY,
        ".*match": _EITHER,
        ".*task-bold": "the weights follow the events no more than when shifted",
        ".*task-eeg": "the weights follow the events no more than when shifted",
    },
    "connectome": {
        ".*network.*": _SHIFTED,
        ".*edge.*": _SHIFTED,
        "overall.*": _SHIFTED,
        ".*pairs.*": _SHIFTED,
        "halves.*": _SHIFTED,
        ".*anova.*": _BANDS_ALIKE,
        ".*posthoc.*": _BANDS_ALIKE,
    },
    "hrf": {
        "one subject: .*": _SHIFTED,
        "explained variance .*": _SHIFTED,
        "band contribution .*": _SHIFTED,
        ".*model comparison": "the models predict equally well, or there is no link",
        ".* against .*": "the models predict equally well, or there is no link",
    },
}


def hypothesis_of(analysis: str, test: str) -> tuple[int, str]:
    """The test's place in its analysis, and its null."""
    for place, (pattern, null) in enumerate(HYPOTHESES[analysis].items()):
        if re.fullmatch(pattern, test):
            return place, null
    raise KeyError(f"State the null of the test {test!r} of {analysis} in {__file__}")
