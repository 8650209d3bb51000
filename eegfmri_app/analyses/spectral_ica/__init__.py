"""Group ICA of EEG spectra over channel and frequency (Labounek, 2018, chapter 4)."""
