"""What the reports and sidecars of `networks` say."""

from eegfmri_app.analyses.networks.settings import Settings

TITLE = "Networks in BOLD and in EEG sources"
NAMES = {"bold": "BOLD", "eeg": "EEG", "noise": "noise"}
WHY_THEY_DIFFER = (
    "The paper compares the best-matching pairs with all pairs, which they beat whatever the maps "
    "are. The calibrated test moves first one set of maps and then the other to random places, "
    "keeping the size of each cluster and its symmetry, matches again, and takes the larger p."
)
LEAKAGE = (
    "Leakage alone gives smooth components that tile the brain, and some overlap any template. The "
    "noise columns show how much: they come from independent noise sources, through the same "
    "inverse and the same ICA. An EEG network is more than leakage only as far as it beats them."
)
MATCH_COLUMNS = {
    "<modality>_component": "The template's component of bold, eeg or noise, from 1.",
    "<modality>_dice": "Its Dice with the template.",
    "<modality>_p": "Against maps that are moved and matched again; corrected over templates.",
    "<modality>_stability": "ICASSO's index: near 1 if all starts of ICA found the component.",
    "eeg_bold_component": "The EEG component that is matched to the template's BOLD component.",
    "eeg_bold_dice": "Their Dice, with its p in eeg_bold_p. The same for noise in noise_bold_.",
    "same_template_dice": "Dice of one template's BOLD and EEG components, as in the paper.",
}


def participant_methods(settings: Settings) -> str:
    low, high = settings.band_hz
    return (
        f"Source strength at {low:g}–{high:g} Hz was averaged by second. Each source's series was "
        "divided by its mean and each voxel's by its deviation, and each subject was reduced to "
        f"{settings.subject_components} principal components."
    )


def group_methods(settings: Settings, count: int, estimate: int, credit: str, draws: int) -> str:
    how = f" (the BOLD's dimension was estimated at {estimate})"
    return (
        f"Each modality was decomposed into {count} components{how} by group spatial ICA (Infomax, "
        f"{settings.starts} starts). Maps at Z > {settings.z_threshold:g} were matched at the "
        f"sources, by Dice and the Hungarian algorithm, to each other and to {credit}. The match "
        f"was repeated for {draws} random placings of either set of maps."
    )
