import os

from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"

# Seeded, and with no deadline, since a first example may have to wait for the compiler.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
