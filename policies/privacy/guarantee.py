"""Says in plain words how much a given ε protects."""

import math
from decimal import Decimal


def best_guess_share(epsilon: float) -> float:
    """Return how often a yes or no about one person, even beforehand, can at most be guessed."""
    return 1 / (1 + math.exp(-epsilon))


def describe_guarantee(epsilon: Decimal) -> str:
    percent = 100 * best_guess_share(float(epsilon))
    limit = f"At ε {epsilon.normalize():f}, "
    if percent > 99:
        return (
            f"{limit}the noise does not stop someone who spends it all on one person from "
            "learning a fact about them almost for certain."
        )
    return (
        f"{limit}someone who spends it all on one person could guess a yes or no about them up "
        f"to {math.ceil(percent)}% of the time, where chance is 50%."
    )
