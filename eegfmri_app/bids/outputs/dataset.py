"""Outputs that describe a whole subject or the whole study."""

from eegfmri_app.bids.naming import Output

SETTINGS = Output("log", "settings.json", "The settings that each stage last ran with.")
QUALITY = Output("quality", "quality.tsv", "A row of quality figures for each run of the group.")
