"""Outputs of MRI preprocessing."""

from eegfmri_app.bids.naming import Output

T1W = Output("anat", "desc-preproc_T1w.nii.gz", "The T1w, or the mean of several, without bias.")
T1W_MASK = Output("anat", "desc-brain_mask.nii.gz", "The brain in the T1w.")
TISSUES = Output("anat", "dseg.nii.gz", "Grey matter (1), white matter (2) and CSF (3).")
WARPED_T1W = Output(
    "anat", "space-{space}_desc-preproc_T1w.nii.gz", "The T1w in the template's space, at 2 mm."
)
TO_TEMPLATE = Output(
    "anat",
    "from-T1w_to-{space}_mode-image_xfm.nii.gz",
    "The displacement field with which ANTs takes a T1w-space image to the template.",
)
TO_T1W = Output(
    "anat",
    "from-{space}_to-T1w_mode-image_xfm.nii.gz",
    "The displacement field with which ANTs takes a template-space image to the T1w.",
)
BOLD = Output(
    "func",
    "space-{space}_desc-preproc_bold.nii.gz",
    "BOLD on the 3 mm grid, neither smoothed nor denoised, with every volume of the raw run.",
)
BOLD_MEAN = Output("func", "space-{space}_boldref.nii.gz", "The mean of its steady volumes.")
BOLD_MASK = Output(
    "func", "space-{space}_desc-brain_mask.nii.gz", "Where the run has signal from the brain."
)
MOTION = Output(
    "func",
    "desc-motion_timeseries.tsv",
    "The head's shifts (mm) and turns (radians) from the reference volume, about its centre.",
)
FIELD = Output(
    "func",
    "desc-preproc_fieldmap.nii.gz",
    "The field (Hz) by which distortion was corrected, on the raw run's grid.",
)
CONFOUNDS = Output(
    "func",
    "desc-confounds_timeseries.tsv",
    "Confounds under fMRIPrep's names, with RETROICOR, heart rate and ICA noise terms.",
)
