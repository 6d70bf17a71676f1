"""The asymptotic distribution of a threshold's likelihood ratio (Hansen, 2000)."""

import math


def hansen_quantile(alpha: float) -> float:
    """Return the critical value ``-2 log(1 - sqrt(1 - alpha))``, which is 7.35 at 5 %."""
    return -2 * math.log(alpha / (1 + math.sqrt(1 - alpha)))
