"""Draw the README's figure: ``python docs/overview.py``."""

from pathlib import Path

from causaldata import close_elections_lmb
from matplotlib.figure import Figure
from statsmodels.datasets import sunspots

from sdcp_sm import ChangePointModel


def main() -> None:
    """Set a jump beside a bend."""
    races = close_elections_lmb.load_pandas().data.drop_duplicates(["state", "district", "year"])
    races = races.query("0 < demvoteshare < 1 and 0 < lagdemvoteshare < 1")
    share = races["demvoteshare"].rename("Democratic share")
    last_share = races["lagdemvoteshare"].rename("share at the last election")
    spots = sunspots.load_pandas().data["SUNACTIVITY"].rename("sunspots")
    models = {
        "A narrow win lifts the next vote": ChangePointModel(share, state=last_share),
        "The sunspots bend, with no jump found": ChangePointModel(spots, delay=2, lags=2),
    }
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    for panel, (title, model) in zip(figure.subfigures(1, 2), models.items(), strict=True):
        result = model.fit(rng=0)
        result.plot_fit(panel.subplots())
        panel.suptitle(f"{title} (p = {result.pvalue:.2g})", fontweight="bold")
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    main()
