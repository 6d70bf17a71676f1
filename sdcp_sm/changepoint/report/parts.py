"""What a summary says of a part that ignores the fit's dependence or its weights."""

from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.jump_test.scan.blind_spots import BlindSpot

_KINDS = {"variance": "variance estimator", "bootstrap": "bootstrap scheme"}


def _sentence(record: ChangePointRecord, spot: BlindSpot) -> str:
    part = f"The {_KINDS[spot.argument]} {getattr(record.settings, spot.argument).name!r}"
    if not spot.corrected:
        return (
            f"{part} does not read the fit's {spot.ignored}. It is used as it stands, since a "
            "correction would bring it no nearer to the built-in one."
        )
    what = "standard errors" if spot.argument == "variance" else "draws"
    return (
        f"{part} ignores the fit's {spot.ignored}, so its {what} were multiplied by about "
        f"{spot.factor**0.5:.3g} to allow for that."
    )


def blind_spot_notes(record: ChangePointRecord) -> list[str]:
    """Return a note for each thing that a part ignores."""
    return [_sentence(record, spot) for spot in record.blind_spots]


def correction_notes(record: ChangePointRecord) -> list[str]:
    """Return those notes that tell of a changed number."""
    return [_sentence(record, spot) for spot in record.blind_spots if spot.corrected]
