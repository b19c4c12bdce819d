"""What every kind of model warns of, in the same words and from the same bounds."""

SHORT_NIGHT_S = 4 * 3600
LONGEST_NIGHT_S = 16 * 3600
MOST_MISSING = 0.2

LEARNED_FROM = "The model learned from this night, so agreement with its labels proves nothing"
NO_EVIDENCE = "no evidence of accuracy on real ones"
NO_DIAGNOSIS = "somnedge is not a medical device, and this is not a diagnosis"


def origin_limit(trained_on: str, who: str = "This model") -> list[str]:
    origin = f"{who} was trained on {trained_on} signals, which are {NO_EVIDENCE}"
    return [] if trained_on == "real" else [origin]


def learned_from(seen: int, nights: int) -> str:
    return (
        f"The model learned from {seen} of these {nights} nights, so these figures flatter it. Its bundle.json gives "
        "the figures from its own test split"
    )
