"""Outputs of source imaging."""

from eegfmri_app.bids.naming import Output

TISSUES = Output(
    "head",
    "desc-head_dseg.nii.gz",
    "The tissues of the subject's FEM head model; their names and the frame are in the sidecar.",
)
GEOMETRY = Output(
    "head",
    "desc-head_geometry.npz",
    "That model's skull and scalp, and where the sources and the 10-05 places lie in it, in mm.",
)
LEAD_FIELD = Output(
    "head",
    "desc-{kind}_leadfield.npz",
    "The run's lead field (channels, sources, 3) in V/(A·m), with its `grid` or `surface`.",
)
ELECTRODES = Output(
    "head",
    "desc-fitted_electrodes.tsv",
    "Each electrode on the model's scalp, how far it was moved there, and whether it is used.",
)


def band_power_output(analysis: str) -> Output:
    """For the table of the analysis whose folder has this name."""
    return Output(
        analysis,
        "space-{space}_band-{band}_power.nii.gz",
        "Source band power, one volume for each BOLD volume.",
    )
