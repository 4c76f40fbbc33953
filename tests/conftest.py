from hypothesis import settings

# Property tests draw the same cases on every run, and compiling may take any time.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
