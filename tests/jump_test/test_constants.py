"""Each constant of the bandwidth rule earns its place: without it, size or power gets worse."""

import numpy as np
import pytest

from sdcp_sm.exceptions import held_warnings
from sdcp_sm.jump_test import constants
from sdcp_sm.simulation import paper_process
from tests.benchmarks.dependent import arma, rejects


def small_jump(rng, nobs=250, size=1.3):
    x = rng.standard_normal(nobs)
    return np.sin(x) + size * (x >= rng.uniform(-1, 1)) + rng.standard_normal(nobs), x


def steep(rng):
    series = paper_process("A", 0.8).simulate(201, rng)
    return series[1:], series[:-1]


#: By constant: its value when taken out, a design, the series, and how far the rate then moves.
WITHOUT = {
    "ROUGHNESS_DECAY": (0.0, small_jump, 200, -0.03),
    "FURTHER_DECAY": (0.0, small_jump, 200, -0.02),
    "BREAK_ODDS": (1.0, steep, 300, 0.02),
    "SERIAL_ODDS": (1.0, lambda rng: arma(rng, 250, 0.3, jump=2.0), 150, -0.01),
    "BREAK_SIZE": (0.1, steep, 300, 0.02),
    "WIDTH": (3.0, steep, 200, 0.03),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WITHOUT)
def test_without(name, monkeypatch):
    """Power falls, or the size rises, on the same series. Were the constant gone, nothing would."""
    neutral, design, count, change = WITHOUT[name]

    def rate():
        generators = (np.random.default_rng([4, j]) for j in range(count))
        with held_warnings():
            return np.mean([rejects(*design(rng), rng, reps=199) for rng in generators])

    shipped = rate()
    monkeypatch.setattr(constants, name, neutral)
    assert (rate() - shipped) / change >= 1
