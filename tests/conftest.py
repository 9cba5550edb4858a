import gc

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

# At Python's default of 700, collecting garbage takes a tenth of the suite's time.
OBJECTS_BETWEEN_COLLECTIONS = 50_000
gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
