"""A night's probabilities, rule baselines and agreement with labels."""
