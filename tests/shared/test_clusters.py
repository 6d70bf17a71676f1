"""Multipliers, two-way variances and the tolerance for ties."""

import numpy as np
from pytest import approx

from sdcp_sm.shared.groups import GroupIndex
from sdcp_sm.shared.signs import cluster_multipliers
from sdcp_sm.shared.ties import TIE
from sdcp_sm.shared.two_way import positive_two_way_sum, recolouring
from sdcp_sm.shared.units import robust_units, tie_tolerance


def test_few_clusters_get_webbs_weights():
    rng = np.random.default_rng(0)
    values, counts = np.unique(cluster_multipliers(rng, 2000, 29), return_counts=True)
    assert values**2 * np.sign(values) == approx([-1.5, -1, -0.5, 0.5, 1, 1.5])
    assert counts / counts.sum() == approx(1 / 6, abs=0.01)
    assert np.unique(cluster_multipliers(rng, 9, 30)).tolist() == [-1, 1]


def test_intersection():
    cells = GroupIndex(np.array([0, 0, 1, 1, 0])).intersection(
        GroupIndex(np.array([0, 1, 1, 1, 0]))
    )
    assert cells.codes.tolist() == [0, 1, 2, 2, 0]


def test_the_positive_sum_is_the_plain_one_unless_clustering_lowers_the_variance():
    a, b, cells = (x @ x.T for x in np.random.default_rng(0).normal(size=(3, 3, 8)))
    assert positive_two_way_sum(cells + a, cells + b, cells) == approx(a + b + cells)
    assert positive_two_way_sum(cells / 3, cells / 2, cells) == approx(cells)
    units = np.outer([1e-8, 1, 1e8], [1e-8, 1, 1e8])
    rescaled = positive_two_way_sum(a * units, b * units, cells * units) / units
    assert rescaled == approx(positive_two_way_sum(a, b, cells))
    assert recolouring(a, b) @ a @ recolouring(a, b).T == approx(b)


def test_both_families_tie_states_alike(real):
    for state in (real["sunspots"].to_numpy(), np.r_[np.zeros(90), 1:11]):
        assert tie_tolerance(state) == approx(TIE * robust_units(state, "").scale)
