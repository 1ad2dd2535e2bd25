"""Cleaning steps that families share: rank, ICA, component labels, bad channels and trials."""
