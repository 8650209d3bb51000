"""Outputs of the `hrf` analysis. Where runs have events, each fit is also `desc-taskAdjusted`."""

from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.outputs.sources import band_power_output

ADJUSTED = "taskAdjusted"

BAND_POWER = band_power_output("hrf")
MAP = Output(
    "hrf",
    "space-{space}_band-{band}_stat-{stat}_desc-{desc}_statmap.nii.gz",
    "Maps of the fit: `peak`, `timetopeak` (seconds), `r2`, `trust`, `r2canonical` and `r2sensor`, "
    "and for each band `peak`, `weight` and `F`. Zero where there is no value.",
)
TEST_MAP = Output(
    "hrf",
    "space-{space}_band-{band}_contrast-realMinusShifted_stat-{stat}_desc-{desc}_statmap.nii.gz",
    "The group's `effect`, `variance`, `z` and corrected `p`: of `r2`, or of a band's share.",
)
SURFACE_MAPS = Output(
    "hrf",
    "space-{space}_desc-{desc}_maps.func.gii",
    "With sources on the cortex, the same maps at its vertices.",
)
SURFACE = Output("hrf", "space-{space}_midthickness.surf.gii", "The mesh of those maps.")
REGIONS = Output(
    "hrf",
    "desc-{desc}_regions.tsv",
    "For each region: explained variance, p, trust, time to peak, peak, band weights, best model.",
)
CURVES = Output(
    "hrf", "desc-{desc}_curves.tsv", "The response's shape in each region, with its uncertainty."
)
MODELS = Output(
    "hrf", "desc-{desc}_models.tsv", "The cross-validated error of each model in each region."
)
FITS = Output(
    "hrf",
    "space-{space}_desc-{desc}_fits.npz",
    "A subject's values at sources and regions, for real and shifted EEG. The group reads these.",
)
