"""Simulated recordings with known answers."""

from trialwise.simulate.base import Simulation
from trialwise.simulate.cohort import bids_cohort
from trialwise.simulate.dynamics import resting_dynamics
from trialwise.simulate.readiness import readiness_session, readiness_study
from trialwise.simulate.samples import sample
from trialwise.simulate.somatosensory import empty_room, median_nerve, rest
from trialwise.simulate.tms import tms_cohort, tms_session

__all__ = [
    "Simulation",
    "bids_cohort",
    "empty_room",
    "median_nerve",
    "readiness_session",
    "readiness_study",
    "rest",
    "resting_dynamics",
    "sample",
    "tms_cohort",
    "tms_session",
]
