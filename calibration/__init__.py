"""How often the analyses' tests fire on simulated studies, with an effect and without."""
