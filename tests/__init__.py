import os

# As the command does. Sums split over threads differ in their last digits, and the tests run in parallel anyway.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
