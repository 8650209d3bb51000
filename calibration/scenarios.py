"""The kinds of simulated study."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scenario:
    """EEG and BOLD hold the same six networks. They share no time course but those named here."""

    subjects: int = 7
    """Their 64 distinct sign flips give a level of 4.7%. Six would give 3.1%, and hide faults."""
    coupled: bool = False
    """One neural activity drives both."""
    task: bool = False
    """Each follows the same events."""
    switching: bool = False
    """The networks change partners every 40 to 70 s, so nothing is stationary."""
    apart: bool = False
    """Dipoles and BOLD lie anywhere, and not together in the template networks."""
    filled: bool = False
    """Each network fills one of the templates, and raises the BOLD. Else it is one small patch."""
    moving: bool = False
    """Head movements, small ones too, disturb both at once."""
    papers_confounds: bool = False
    """Only what the papers remove and censor is removed and censored."""


SCENARIOS = {
    "rest": Scenario(),
    "task": Scenario(task=True, switching=True, filled=True),
    "apart": Scenario(coupled=True, apart=True),
    "coupled": Scenario(coupled=True),
    "switching": Scenario(16, coupled=True, switching=True, filled=True),
    "templates": Scenario(coupled=True, filled=True),
    # A bias that all subjects share shows only in a group of a usual size.
    "movement": Scenario(16, moving=True),
    "movement-papers": Scenario(16, moving=True, papers_confounds=True),
}
