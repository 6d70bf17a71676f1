"""Small real data with ties, and the changes to them that no result may notice."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import statsmodels.api as sm


@dataclass(frozen=True)
class Table:
    """A frame, how it is handed over, and how its units differ from the original's.

    The columns are the response y, the state s, a regressor x, a category k, the entity e, the
    clusters g and h, the time d and the weight w. `names` has those that were renamed.
    """

    frame: pd.DataFrame
    form: str = "formula"
    names: dict = field(default_factory=dict)
    y_unit: float = 1.0
    s_unit: float = 1.0
    s_origin: float = 0.0

    def name(self, role):
        return self.names.get(role, role)

    def __getitem__(self, role):
        return self.frame[self.name(role)]

    def assign(self, **columns):
        return replace(self, frame=self.frame.assign(**columns))


def voters():
    """A cross-section: where 236 voters place themselves, by age, which is tied."""
    raw = sm.datasets.anes96.load_pandas().data[::4].reset_index(drop=True)
    columns = {"y": raw["selfLR"] + 3 * (raw["age"] > 45), "s": raw["age"], "x": raw["logpopul"]}
    labels = {"k": raw["vote"].map({0: "a", 1: "b"}), "g": raw["income"], "h": raw["TVnews"]}
    return pd.DataFrame(columns | labels | {"w": raw["educ"] % 3 + 1})


def quarters():
    """A series: changes in US unemployment, and the bill rate, both rounded."""
    raw = sm.datasets.macrodata.load_pandas().data
    columns = {"y": raw["unemp"].diff().round(1), "s": raw["tbilrate"].round(1), "x": raw["infl"]}
    dates = pd.period_range("1959Q1", periods=len(raw), freq="Q").to_timestamp()
    return pd.DataFrame(columns | {"d": dates, "w": raw["quarter"]})[1:].reset_index(drop=True)


def rates():
    """A series whose volatility clusters: the bill rate, beside unemployment and inflation."""
    raw = sm.datasets.macrodata.load_pandas().data
    dates = pd.period_range("1959Q1", periods=len(raw), freq="Q").to_timestamp()
    return pd.DataFrame(
        {"y": raw["tbilrate"], "s": raw["unemp"], "x": raw["infl"], "d": dates}
    ).assign(w=raw["quarter"])


def firms():
    """A panel with holes: Grunfeld's investment, in rounded logs."""
    raw = sm.datasets.grunfeld.load_pandas().data.drop(index=[7, 50, 51, 133])
    logs = np.log(raw[["invest", "capital", "value"]]).round(1).set_axis(["y", "s", "x"], axis=1)
    labels = {"e": raw["firm"], "d": raw["year"].astype(int), "h": raw["year"].astype(int)}
    labels["k"] = (raw["year"] % 2).map({0: "a", 1: "b"})
    return logs.assign(**labels, w=raw["year"] % 3 + 1).reset_index(drop=True)


def shuffled(table):
    return replace(table, frame=table.frame.sample(frac=1, random_state=0))


def sorted_by_state(table):
    return replace(table, frame=table.frame.sort_values(["s", "y"]))


def in_other_units(table):
    scaled = table.assign(
        y=table["y"] * 1e3, s=table["s"] / 7, x=table["x"] * 1e-4, w=table["w"] / 9
    )
    return replace(scaled, y_unit=1e3, s_unit=1 / 7)


def from_another_origin(table):
    return replace(table.assign(s=table["s"] + 1000), s_origin=1000)


def with_integer_names(table):
    names = {role: j for j, role in enumerate(table.frame.columns[::-1])}
    return replace(table, frame=table.frame.rename(columns=names), names=names)


def with_other_names(table):
    names = {"y": "x1", "s": "x2", "x": "year", "w": "a weight", "d": "ano", "e": "t"}
    return replace(table, frame=table.frame.rename(columns=names), names=names)


def with_dates_as(write):
    """Write the dates in another way."""
    return lambda table: table.assign(d=write(table["d"].dt))


DATE_FORMS = {
    "periods": lambda dates: dates.to_period("Q"),
    "ISO text": lambda dates: dates.strftime("%Y-%m-%d"),
    "day-first text": lambda dates: dates.strftime("%d/%m/%Y"),
    "quarters as text": lambda dates: dates.to_period("Q").astype(str),
    "zoned text": lambda dates: dates.tz_localize("Europe/Dublin").astype(str),
}


def relabelled(table):
    """Give categories, entities and clusters labels that sort the other way round."""
    roles = [role for role in "kegh" if role in table.frame]
    ranks = {role: pd.factorize(table[role], sort=True)[0] for role in roles}
    return table.assign(**{role: [f"n{99 - j}" for j in ranks[role]] for role in roles})


def with_unused_columns(table):
    rng, size = np.random.default_rng(0), len(table.frame)
    born = pd.Timestamp("1950") + pd.to_timedelta(rng.permutation(size), "D")
    return table.assign(born=born, note="none", blank=np.nan, number=rng.permutation(size))


def with_lone_entities(table):
    lone = table.frame.nlargest(60, "s").assign(e=[f"lone {j}" for j in range(60)])
    return replace(table, frame=pd.concat([table.frame, lone.set_axis(lone.index + 1000)]))


def with_rounding_error(table):
    """Move the state, and the response whose lag is a state, by one unit in the last place."""
    towards = np.random.default_rng(0).choice([-np.inf, np.inf], len(table.frame))
    moved = {role: np.nextafter(table[role], towards).where(table[role] != 0, 0) for role in "sy"}
    return table.assign(**moved)


def with_repeated_rows(table):
    rows = table.frame.index.repeat(table["w"].astype(int))
    return replace(table, frame=table.frame.loc[rows].assign(w=1.0))
