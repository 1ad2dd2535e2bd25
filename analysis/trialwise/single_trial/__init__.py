"""Single-trial analysis of somatosensory bursts, after Waterstraat et al. (2021)."""
