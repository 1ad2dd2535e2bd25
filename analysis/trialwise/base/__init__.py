"""The Analysis class: parameters, cached stages, chaining and provenance."""
