"""A worked example that needs no network: ``python -m sdcp_sm``."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import matplotlib
from statsmodels.datasets import nile, sunspots

from sdcp_sm import ChangePointModel
from sdcp_sm.simulation import paper_process


def main(arguments: Sequence[str] | None = None) -> None:
    """Print three summaries, and save the figure of the last."""
    parser = argparse.ArgumentParser("python -m sdcp_sm", description="Run a worked example.")
    parser.add_argument(
        "--figure", type=Path, default=Path("sdcp_example.png"), help="where to save the figure"
    )
    path = parser.parse_args(arguments).figure
    river = nile.load_pandas().data
    spots = sunspots.load_pandas().data.set_index("YEAR")["SUNACTIVITY"].rename("sunspots")
    models = {
        "Did the flow of the Nile jump, and in which year?": ChangePointModel(
            river["volume"], state=river["year"]
        ),
        "Sunspots are nonlinear, but do their dynamics jump?": ChangePointModel(
            spots, delay=2, lags=2
        ),
        "A simulated series whose mean jumps by -1 at 0.25": ChangePointModel(
            paper_process("table4", -0.3).simulate(800, rng=1)
        ),
    }
    for number, (question, model) in enumerate(models.items(), 1):
        result = model.fit(rng=number)
        print(f"Example {number}. {question}\n\n{result.summary()}\n\n")
    matplotlib.use("agg")
    try:
        result.plot().savefig(path, dpi=150)
    except (OSError, ValueError) as error:
        parser.error(f"cannot save the figure: {error}")
    print(f"Saved the figure of example 3 as {path}")


if __name__ == "__main__":
    main()
