from hypothesis import HealthCheck, Phase, settings

# No shrinking: an example is often a whole solve, and a smaller seed explains nothing.
settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
