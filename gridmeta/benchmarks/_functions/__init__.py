"""The 23 classic functions of Zhao et al. (2023) and the six of Turgut et al. (2014), corrected."""
