"""Simulated recordings with known answers."""

from trialwise.simulate.base import Simulation
from trialwise.simulate.dynamics import resting_dynamics
from trialwise.simulate.somatosensory import empty_room, median_nerve, rest

__all__ = ["Simulation", "empty_room", "median_nerve", "rest", "resting_dynamics"]
