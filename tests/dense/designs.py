"""Seeded designs, each of which calls on other rules of the default. Each returns y and x."""

import numpy as np
from scipy.signal import lfilter


def smooth(rng):
    x = rng.normal(size=250)
    noise = rng.standard_t(6, x.size) * np.exp(x / 5)
    return rng.uniform(0, 2) * np.sin(1.5 * x) + noise, x


def small_jump(rng):
    y, x = smooth(rng)
    return y + 2 * (x > rng.uniform(-0.8, 0.8)), x


def two_jumps(rng):
    x = rng.uniform(0, 10, 300)
    return 2.5 * (x > 3.5) - 2 * (x > rng.uniform(5, 7)) + rng.normal(size=x.size), x


def jump_outside_the_interval(rng):
    x = rng.uniform(size=300)
    return x + 3 * (x > np.quantile(x, 0.955)) + rng.normal(size=x.size), x


def skewed(rng):
    x = np.exp(1.5 * rng.normal(size=250))
    curve = np.log(x) if rng.random() < 0.5 else 2 * np.sqrt(x)
    y = curve + rng.choice([0, 1.5]) * (x > 1.3) + 0.5 * rng.normal(size=x.size)
    return y, rng.choice([-1, 1]) * x


def few_states(rng):
    x = rng.integers(rng.integers(12, 30), size=300).astype(float)
    return rng.normal(0, 0.1) * x + rng.choice([0, 3]) * (x > 6) + rng.normal(size=x.size), x


def rounded_states(rng):
    y, x = small_jump(rng)
    return y, x.round(2)


def corner(rng):
    x = rng.uniform(size=250)
    curve = 400 * np.abs(x - rng.uniform(0.3, 0.5))
    return curve + rng.choice([0, 15]) * (x > 0.7) + rng.normal(size=x.size), x


def walk_with_cliff(rng):
    t = np.arange(200.0)
    return rng.normal(size=t.size).cumsum() - 16 * (t > rng.integers(50, 150)), t


def staircase(rng):
    t = np.arange(240.0)
    return rng.uniform(4, 10) * (t // rng.integers(14, 45)) + rng.normal(size=t.size), t


def shock(rng):
    innovations = rng.standard_t(5, 250)
    innovations[rng.integers(60, 190)] += 18
    return lfilter([1], [1, -rng.uniform(0.8, 0.97)], innovations), np.arange(250.0)


DESIGNS = [
    smooth,
    small_jump,
    two_jumps,
    jump_outside_the_interval,
    skewed,
    few_states,
    rounded_states,
    corner,
    walk_with_cliff,
    staircase,
    shock,
]
