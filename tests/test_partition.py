import tracemalloc
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import entropy
from sklearn.metrics import mutual_info_score

from brand_nb.posterior import partition
from brand_nb.posterior.partition import best_partition, coclustering, credible_ball, distances

LOSSES = st.sampled_from(["vi", "binder"])


def expected_loss(labels, draws, loss="vi"):
    return distances(labels, draws, loss).mean()


def noisy_draws(seed, n_draws, n, clusters, noise):
    """Draws scattered around three partitions, so that the loss has several minima."""
    rng = np.random.default_rng(seed)
    draws = rng.integers(clusters, size=(3, n))[rng.integers(3, size=n_draws)]
    strays = rng.integers(clusters + 2, size=draws.shape)
    return np.where(rng.random(draws.shape) < noise, strays, draws).astype(np.int16)


DRAWS = st.builds(
    noisy_draws,
    seed=st.integers(0, 10**6),
    n_draws=st.sampled_from([1, 2, 5, 20]),
    n=st.sampled_from([8, 7, 5, 2, 1]),
    clusters=st.integers(2, 4),
    noise=st.sampled_from([0.2, 0, 0.5, 1]),
)


@cache
def all_partitions(n):
    if n == 1:
        return np.array([[0]])
    return np.array([[*p, k] for p in all_partitions(n - 1) for k in range(max(p) + 2)])


def brute_force(draws, loss):
    """The least expected loss, from the row-by-row form of each loss."""
    ours, theirs = (p[:, :, None] == p[:, None, :] for p in (all_partitions(draws.shape[1]), draws))
    both = np.einsum("pij,sij->psi", ours.astype(float), theirs.astype(float), optimize=True)
    a, b = ours.sum(axis=2)[:, None], theirs.sum(axis=2)
    by_row = np.log2(a * b / both**2) if loss == "vi" else (a + b - 2 * both) / draws.shape[1]
    return by_row.mean(axis=(1, 2)).min()


@settings(max_examples=150)
@given(DRAWS, LOSSES)
def test_the_search_matches_brute_force(draws, loss):
    labels = best_partition(draws, loss)
    assert expected_loss(labels, draws, loss) == pytest.approx(brute_force(draws, loss), abs=1e-9)
    sizes = np.bincount(labels)
    assert sizes.all() and (np.diff(sizes) <= 0).all()


@settings(max_examples=10)
@given(st.integers(0, 1000), LOSSES)
def test_no_move_merge_or_draw_is_better(seed, loss):
    draws = noisy_draws(seed, 15, 25, 4, 0.2)
    labels = best_partition(draws, loss)
    options = range(labels.max() + 2)
    moves = [np.where(np.arange(25) == i, k, labels) for i in range(25) for k in options]
    merges = [np.where(labels == j, k, labels) for j in options for k in range(j)]
    least = min(expected_loss(other, draws, loss) for other in [*moves, *merges, *draws])
    assert expected_loss(labels, draws, loss) <= least + 1e-9


@given(DRAWS)
def test_distances_match_their_definitions(draws):
    a = draws[0]
    margins = [entropy(np.bincount(a)) + entropy(np.bincount(b)) for b in draws]
    nats = np.array(margins) - [2 * mutual_info_score(a, b) for b in draws]
    np.testing.assert_allclose(distances(a, draws), nats / np.log(2), atol=1e-10)
    pairs = [((a[:, None] == a) != (b[:, None] == b)).mean() for b in draws]
    np.testing.assert_allclose(distances(a, draws, "binder"), pairs, atol=1e-10)
    assert partition.variation_of_information(a, [f"c{k}" for k in a]) == 0


@given(DRAWS, st.integers(0, 3))
def test_coclustering_matches_its_definition(draws, first):
    same = (draws[:, :, None] == draws[:, None]) & (draws[:, None] >= first)
    np.testing.assert_allclose(coclustering(draws, first), same.mean(axis=0))


def test_label_values_and_layout_do_not_matter_and_nothing_is_overwritten():
    draws = noisy_draws(0, 40, 60, 3, 0.2)
    huge = np.asfortranarray(2**31 - 1 - 1000 * draws.astype(np.int32))
    huge.flags.writeable = False
    top = (2**15 - 1 - draws).astype(np.int16)
    labels = best_partition(draws)
    for other in (huge, top):
        assert (best_partition(other) == labels).all()
        np.testing.assert_allclose(distances(labels, other), distances(labels, draws))
    assert (draws == noisy_draws(0, 40, 60, 3, 0.2)).all()
    assert len(partition.place.signatures) == len(partition.sum_over_cells.signatures) == 1


def test_independent_parts_are_each_solved():
    """No draw gets all 30 pairs of groups right, and no single bundle can mend one."""
    rng = np.random.default_rng(0)
    parts = []
    for i in range(30):
        parted = rng.random((200, 1)) < (0.75 if i % 2 else 0.25)
        part = 2 * i + parted * np.repeat([0, 1], 10)
        parts.append(np.where(rng.random(part.shape) < 0.02, 100 + i, part))
    expected = np.concatenate([2 * i + i % 2 * np.repeat([0, 1], 10) for i in range(30)])
    assert partition.variation_of_information(best_partition(np.hstack(parts)), expected) == 0


def test_thousands_of_clusters_need_no_square_memory():
    best_partition([[0, 1, 1], [0, 0, 1]])  # compile first
    draws = np.tile(np.arange(20_000) // 2, (3, 1))
    draws[0] = np.arange(20_000) // 4
    tracemalloc.start()
    labels = best_partition(draws)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (labels == draws[1]).all() and peak < 1000 * 20_000


def test_no_rows():
    draws = np.empty((5, 0), np.int16)
    labels = best_partition(draws)
    assert labels.shape == (0,) and labels.dtype.kind == "i"
    assert coclustering(draws).shape == (0, 0)
    assert expected_loss(labels, draws) == credible_ball(labels, draws).radius == 0


def test_credible_ball_by_hand():
    centre, coarse, fine, crossed = [0, 0, 1, 1], [0, 0, 0, 0], [0, 0, 1, 2], [0, 1, 0, 1]
    draws = [centre] * 6 + [fine] * 2 + [coarse, crossed]  # 0, 0.5, 1 and 2 bits away
    radii = [credible_ball(centre, draws, level).radius for level in (0.6, 0.61, 0.8, 0.9, 1)]
    assert radii == [0, 0.5, 0.5, 1, 2]
    assert [list(b) for b in credible_ball(centre, draws, 1)[1:]] == [coarse, fine, crossed]


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: best_partition([0, 1]), r"shape \(S, n\)"),
        (lambda: best_partition(np.empty((0, 3), int)), "S at least 1"),
        (lambda: best_partition([[0, -1]]), "0 or more"),
        (lambda: coclustering([[0.5, 1]]), "whole numbers"),
        (lambda: best_partition([[0, 1]], "rand"), "'vi' or 'binder'"),
        (lambda: distances([0], [[0, 1]]), r"labels must have shape \(2,\)"),
        (lambda: credible_ball([0], [[0]], 95), "level"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
