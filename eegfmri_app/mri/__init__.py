"""Numerics of the MRI side: registration, resampling, confounds and denoising."""
