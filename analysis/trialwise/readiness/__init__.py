"""Hazard rate against reaction time, power and cortico-spinal coherence (Schoffelen et al., 2005)."""
