import os

from hypothesis import settings

# Each worker has one core, and threads that wait for another would only slow it down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Property tests draw the same cases on every run, and compiling may take any time.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
