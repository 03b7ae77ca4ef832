"""What one dose's counts say on their own."""

from functools import lru_cache

from scipy.special import betaincinv


@lru_cache(maxsize=4096)
def exact_interval(patients: int, dlts: int) -> tuple[float, float]:
    """Clopper and Pearson's, at 95%. There is at least one patient."""
    lower = betaincinv(dlts, patients - dlts + 1, 0.025) if dlts else 0
    upper = betaincinv(dlts + 1, patients - dlts, 0.975) if dlts < patients else 1
    return float(lower), float(upper)
