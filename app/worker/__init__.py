"""Background work. It runs inside `doseward serve`, or alone as `doseward worker`."""
