"""Simulated recordings with known answers."""

from trialwise.simulate.base import Simulation
from trialwise.simulate.dynamics import resting_dynamics
from trialwise.simulate.somatosensory import empty_room, median_nerve, rest
from trialwise.simulate.tms import tms_cohort, tms_session

__all__ = [
    "Simulation",
    "empty_room",
    "median_nerve",
    "rest",
    "resting_dynamics",
    "tms_cohort",
    "tms_session",
]
