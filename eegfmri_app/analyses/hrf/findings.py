"""What `hrf` found, in words."""

import pandas as pd

from eegfmri_app.analyses.wording import CORRECTED, rises_or_falls


def describe_fit(
    regions: pd.DataFrame, coupled: pd.DataFrame, sources: int, adjusted: bool, bands: list[str]
) -> list[str]:
    """`coupled` are the `regions` that pass the test, the best first; so many `sources` do."""
    if regions["p"].isna().all():
        return ["The group is too small to test, so its responses are only averages."]
    beyond = " beyond the task" if adjusted else ""
    if coupled.empty:
        but = f", though it does at {sources} sources" if sources else ""
        return [
            f"In no region was EEG power shown to predict BOLD{beyond}{but}. Do not interpret the "
            "regions' times to peak or band weights."
        ]
    linear = (coupled["best_model"] == "linear").sum()
    return [
        f"EEG power predicts BOLD in {len(coupled)} of {len(regions)} regions{beyond} "
        f"({CORRECTED}). {_describe_response(coupled.iloc[0], bands)}",
        f"In {linear} of these {len(coupled)} regions, no nonlinear model predicts clearly better "
        "than the linear one.",
    ]


def _describe_response(region: pd.Series, bands: list[str]) -> str:
    # A group can pass on many faint fits, of which none is trusted for the average.
    if pd.isna(region["time_to_peak"]):
        return "No subject's own fit there is clear enough to give the response's shape."
    band = max(bands, key=lambda name: abs(region[f"weight_{name}"]))
    return (
        f"In the clearest, {region['region']}, BOLD {rises_or_falls(region[f'weight_{band}'])} "
        f"after {band} power, most at {region['time_to_peak']:.1f} s."
    )
