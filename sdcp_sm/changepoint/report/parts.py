"""What a summary says of a part that ignores the fit's dependence or its weights."""

from sdcp_sm.changepoint.record import ChangePointRecord
from sdcp_sm.jump_test.scan.blind_spots import Discrepancy, Finding
from sdcp_sm.report.notes import Note

_KINDS = {"variance": "variance estimator", "bootstrap": "bootstrap scheme"}


def _sentence(record: ChangePointRecord, spot: Finding) -> str:
    part = f"The {_KINDS[spot.argument]} {getattr(record.settings, spot.argument).name!r}"
    what = "standard errors" if spot.argument == "variance" else "draws"
    if isinstance(spot, Discrepancy):
        multiples = " to ".join(dict.fromkeys(f"{ratio:.2g}" for ratio in (spot.low, spot.high)))
        return (
            f"{part} gives {what} of {multiples} times the built-in one's. It may not allow for "
            "the fit's errors or weights, and the results may then be wrong."
        )
    if not spot.corrected:
        return (
            f"{part} does not read the fit's {spot.ignored}. It is used as it stands, since a "
            "correction would make it little more like the built-in one."
        )
    return (
        f"{part} ignores the fit's {spot.ignored}, so its {what} were multiplied by about "
        f"{spot.factor**0.5:.3g} to allow for that."
    )


def blind_spot_notes(record: ChangePointRecord) -> list[Note]:
    """Return a note for each thing that a part ignores."""
    return [Note(_sentence(record, spot)) for spot in record.blind_spots]


def part_warnings(record: ChangePointRecord) -> list[str]:
    """Return those notes that tell of a changed number, or of a doubtful one."""
    serious = (s for s in record.blind_spots if isinstance(s, Discrepancy) or s.corrected)
    return [_sentence(record, spot) for spot in serious]
