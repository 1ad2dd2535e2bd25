"""Simulated recordings with known answers."""

from trialwise.simulate.base import Simulation
from trialwise.simulate.readiness import readiness_session, readiness_study
from trialwise.simulate.somatosensory import empty_room, median_nerve, rest

__all__ = ["Simulation", "empty_room", "median_nerve", "readiness_session", "readiness_study", "rest"]
