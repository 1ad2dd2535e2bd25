"""The parts of "Open a recording" and of the overview."""
