"""What the reports and sidecars of `states` say."""

from eegfmri_app.analyses.states.settings import Settings

TITLE = "Connectivity states"
NAMES = {"bold": "BOLD", "eeg": "EEG", "noise": "noise"}
WHY_THEY_DIFFER = (
    "The paper's null gives each edge phases of its own, which destroys the covariance that edges "
    "have even in stationary data, and its p-values for correlations treat edges, or overlapping "
    "windows, as independent. The calibrated tests keep both: they add the same phases to all "
    "regions, or shift one modality in time."
)
MATCH_COLUMNS = {
    "bold_state": "Numbered from the one that explains most.",
    "eeg_state": "Its partner.",
    "r": "Correlation of the two over edges. A state's sign only says which way its weights skew.",
    "p": "Against the best pair of stationary surrogates, matched again.",
    "r_noise": "The best |r| of the BOLD state with a state of noise through the same inverse.",
    "timing_r": "Mean correlation over time of their weights, with the EEG's sign turned to agree.",
    "timing_p": "Against shifts of the EEG, corrected over pairs; adjusted for any task.",
}


def participant_methods(settings: Settings, atlas_credit: str) -> str:
    low, high = settings.band_hz
    measure = {
        "none": "Source strength",
        "orthogonal": "The envelope of each region's sources, orthogonalised to each other region,",
    }[settings.leakage_correction]
    return (
        f"{measure} at {low:g}–{high:g} Hz was averaged by second. It and the BOLD were taken in "
        f"the regions of {atlas_credit}."
    )


def group_methods(settings: Settings, surrogates: int, draws: int) -> str:
    return (
        f"Regions were correlated in sliding windows (BOLD {settings.bold_window_s:g} s by "
        f"{settings.bold_step_s:g} s, EEG {settings.eeg_window_s:g} s by "
        f"{settings.eeg_step_s:g} s), "
        "and each subject's mean was removed. States were learned by L1 dictionary learning, with "
        "their number and penalty chosen by BIC in nested 5 × 5 cross-validation, and matched "
        f"across modalities by the Hungarian algorithm. All of this was repeated on {surrogates} "
        "surrogates of each modality with the same random phases added to every region, and for "
        "the EEG with the values of its leading principal components kept. The "
        "weights of matched states were correlated with the EEG delayed by "
        f"{settings.delay_s:g} s, and tested against {draws} circular shifts."
    )
