"""Says in plain words how much a given ε protects.

Each figure is for an even yes or no about one person, when the whole ε is spent on finding it out.
"""

import math
from decimal import Decimal

TOO_NOISY = "too noisy to tell"
WHAT_EPSILON_IS = (
    "ε (epsilon) is the privacy that an answer uses up: spending more of it means less noise, and "
    "each study has a fixed budget of it."
)


def guessed_share(epsilon: float) -> float:
    """Return how often one answer with Laplace noise lets it be guessed."""
    return 1 - math.exp(-epsilon / 2) / 2


def most_guessed_share(epsilon: float) -> float:
    """Return the most that any set of ε-differentially private answers allows."""
    return 1 / (1 + math.exp(-epsilon))


def describe_guarantee(epsilon: Decimal) -> str:
    usual, most = (100 * share(float(epsilon)) for share in (guessed_share, most_guessed_share))
    who = f"At ε {epsilon.normalize():f}, someone who spends it all on one person could"
    if most > 99:
        return f"{who} learn a yes or no about them almost for certain."
    return (
        f"{who} guess a yes or no about them about {usual:.0f}% of the time, and never over "
        f"{math.ceil(most)}%. Chance is 50%."
    )
