"""TMS-evoked potentials: from raw pulses to responses free of sensory input."""
