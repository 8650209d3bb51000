"""What the reports and sidecars of `connectome` say."""

from collections.abc import Sequence
from typing import Any

from eegfmri_app.analyses.connectome.settings import Settings
from eegfmri_app.analyses.results import ALPHA, Result
from eegfmri_app.analyses.wording import described

TITLE = "Connectomes and their linked dynamics"
PAPER = (
    "Wirsich J, Giraud A-L, Sadaghiani S. Concurrent EEG- and fMRI-derived functional connectomes "
    "exhibit linked dynamics."
)
TEST_KEY = (
    "network: the number of edges in the largest connected set. overall: t of the mean over all "
    "edges. Each is given for normalised mutual information and for the plain correlation. "
    "tests.tsv also has single edges, network pairs, split halves and each band against the rest. "
    "The tests are one-sided: a negative correlation shows only as information."
)
WHY_THEY_DIFFER = (
    "The paper's null scrambles each window by itself, which also removes the smoothness of "
    "overlapping windows, so nearly every edge passes even without coupling; it also tunes its "
    "thresholds on the result, and counts edges as if they were independent. Shifting the EEG "
    "breaks its timing against the BOLD and nothing else."
)
SIMILARITY_COLUMNS = {
    "r": "Correlation over edges of the mean EEG and the mean BOLD connectome.",
    "r_low": "Lower end of its 95% interval, from resampling subjects.",
    "r_high": "Upper end of that interval.",
    "r_leakage": "The same for noise through the same inverse, in place of the EEG.",
    "r_beyond_leakage": "Partial correlation of EEG and BOLD, given the leakage matrix.",
}
PAIR_COLUMNS = {
    "count": "How many of the top edges join the two networks.",
    "chance": "The mean count with shifted EEG, where the top edges are picked again.",
    "p": "Against those shifts, corrected over pairs.",
    "mean_t": "t over subjects of the mean coupling of all the pair's edges, less that of shifts.",
    "mean_p": "Of that t against the shifts, corrected over pairs.",
    "p_random_edges": "The paper's, as if edges were independent. Uncorrected, and not calibrated.",
}
STUDY_COLUMNS = {
    "edges": "How many edges both studies have. All else is Pearson's r between the studies.",
    "bold": "Static BOLD connectomes.",
    "eeg": "Static EEG connectomes.",
    "eeg_with_other_bold": "This study's EEG connectome with the other's BOLD connectome.",
    "bold_with_other_eeg": "This study's BOLD connectome with the other's EEG connectome.",
    "information": "Mean information, as in the paper. Its bias can agree without any coupling.",
    "information_excess": "Information less its mean over shifts.",
    "correlation_excess": "The same for the plain correlation.",
    "top_edge_counts": "Counts of the top edges by network pair. The pairs' sizes alone raise it.",
}


def edge_columns(settings: Settings) -> dict[str, Any]:
    columns = {
        "bold": "Pearson's r of the BOLD series.",
        "eeg_<band>": "Mean imaginary coherence.",
        "leakage_<band>": "The same for noise through the same inverse.",
        "<measure>_<band>": "Group only. How closely windowed EEG and BOLD connectivity follow "
        "each other, as normalised mutual information or as correlation; adjusted for any task.",
        "<measure>_excess_<band>": "That, less its mean over shifts of the EEG.",
        "<measure>_t_<band>": "One-sample t of the excess.",
        "<measure>_p_<band>": "Its p, corrected over edges.",
        "<measure>_network_p_<band>": "p of the connected set that holds the edge.",
        "<measure>_top_<band>": "1 for the edges with the highest t.",
        "<measure>_anova_p": "p of the connected set, if any, in which the bands differ.",
        "<measure>_posthoc_p_<band>": "The same for this band exceeding the others.",
    }
    return {"Bands": settings.bands, **described(columns)}


def participant_methods(settings: Settings, atlas_credit: str) -> str:
    return (
        f"Sources, with their signs aligned, and BOLD were averaged in the regions of "
        f"{atlas_credit}. The absolute imaginary coherence of each volume came from "
        f"half-overlapping {settings.segment_s:g} s segments pooled over at least "
        f"{settings.pooled_s:g} s. It was averaged, and BOLD was correlated, in windows of "
        f"{settings.window_s:g} s. Volumes censored in either modality were left out of both, and "
        f"windows with over {settings.most_censored:.0%} of them were dropped. Frequencies "
        "beside the mains were left out."
    )


def group_methods(settings: Settings, draws: int, adjusted: bool) -> str:
    task = " The stimulus model was removed from both modalities first." if adjusted else ""
    return (
        "At each edge, the windowed connectivity of EEG and BOLD was compared by normalised "
        f"mutual information ({settings.bins} bins) and by correlation.{task} The windows ran "
        "round a ring of the run's remaining volumes. Both measures were tested for an increase "
        f"against {draws} draws that each gave every run's EEG one of {settings.shifts} circular "
        f"shifts, by the network-based statistic at an edge threshold of p < {settings.edge_p:g}."
    )


def coupling_finding(rows: Sequence[Result], measure: str, adjusted: bool) -> str:
    """From the rows of one measure's network-based statistic."""
    measure += " and with the task removed" if adjusted else ""
    found = [
        f"{row.target} ({row.statistic:.0f} connected edges, p = {row.p_family:.2g})"
        for row in rows
        if row.p_family < ALPHA
    ]
    if found:
        return f"By {measure}, EEG and BOLD connectivity change together in {', '.join(found)}."
    least = min(row.p_family for row in rows)
    return f"By {measure}, no band's connectivity was found to follow the BOLD's (p ≥ {least:.2g})."
