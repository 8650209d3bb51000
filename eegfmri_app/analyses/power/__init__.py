"""`power`: where BOLD follows the EEG's spectral power (Labounek 2018, chapter 3)."""
