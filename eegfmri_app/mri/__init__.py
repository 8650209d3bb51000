"""Numerics of MRI: anatomy, realignment, resampling, confounds and denoising."""
