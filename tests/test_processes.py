"""The Pitman-Yor and geometric priors, through the public interface."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brand_nb import Brand, CurvePrior, FunctionalBrand, Prior, explore_prior, load, theory

OTHERS = [
    Prior(process="pitman-yor"),
    Prior(process="pitman-yor", discount=0.95),
    Prior(process="geometric"),
]


def two_new_classes(p=3):
    rng, means = np.random.default_rng(0), 12 * np.eye(4, p)
    y, truth = np.repeat([0, 1], 60), np.repeat([0, 1, 2, 3], [40, 40, 30, 20])
    return rng.normal(means[y]), y, rng.normal(means[truth]), truth


def assert_found(result, truth):
    assert np.mean(result.is_novel == (truth > 1)) > 0.97
    groups = [np.unique(result.group[truth == k], return_counts=True) for k in (2, 3)]
    assert len({names[counts.argmax()] for names, counts in groups}) == 2
    assert all(counts.max() >= 0.9 * counts.sum() for _, counts in groups)


@pytest.mark.parametrize("prior", OTHERS, ids=repr)
def test_new_classes_are_found_and_saved(prior, tmp_path):
    X, y, Y, truth = two_new_classes()
    model = Brand(prior=prior, random_state=0).fit(X, y)
    result = model.detect(Y, draws=200, checkpoint=tmp_path / "run")
    assert_found(result, truth)
    model.save(tmp_path / "model")
    again = load(tmp_path / "model")
    assert again.prior == prior
    resumed = again.detect(Y, draws=200, checkpoint=tmp_path / "run")
    assert np.array_equal(resumed.model_probability, result.model_probability)
    with pytest.raises(ValueError, match="differs in: prior"):
        Brand(random_state=0).fit(X, y).detect(Y, draws=200, checkpoint=tmp_path / "run")


def test_the_variational_fit_takes_a_discount_and_refuses_geometric_weights():
    X, y, Y, truth = two_new_classes()
    assert_found(Brand(prior=OTHERS[0], random_state=0).fit(X, y).detect(Y, "variational"), truth)
    with pytest.raises(ValueError, match="geometric' is sampled only"):
        Brand(prior=OTHERS[2]).fit(X, y).detect(Y, "variational")


@pytest.mark.parametrize("process", ["pitman-yor", "geometric"])
def test_the_papers_curve_model_takes_them(process):
    X, y, Y, truth = two_new_classes(p=12)
    model = FunctionalBrand(noise="independent", prior=CurvePrior(process=process), random_state=0)
    result = model.fit(X.repeat(3, axis=1), y).detect(Y.repeat(3, axis=1), draws=100, burn_in=100)
    assert result.is_novel[truth > 1].all()


def test_no_discount_is_the_dirichlet_process():
    X, y, Y, _ = two_new_classes()
    priors = Prior(), Prior(process="pitman-yor", discount=0)
    first, second = (Brand(prior=p, random_state=0).fit(X, y).detect(Y, draws=50) for p in priors)
    assert np.array_equal(first.coclustering(), second.coclustering())


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"process": "pitman yor"}, "process must be one of"),
        ({"process": None}, "process must be one of"),
        ({"discount": 0.3}, "discount needs process='pitman-yor'"),
        ({"process": "geometric", "discount": 0.3}, "discount needs"),
        ({"process": "pitman-yor", "discount": 1}, "discount must be 0 or more, and below 1"),
        ({"process": "pitman-yor", "discount": -0.1}, "discount must be"),
        ({"process": "pitman-yor", "discount": np.nan}, "discount must be"),
        ({"process": "pitman-yor", "discount": [0.1, 0.2]}, "discount must be a single"),
        ({"process": "geometric", "concentration": (500, 1)}, "at most 100"),
    ],
)
def test_a_bad_setting_is_named(fields, message):
    with pytest.raises(ValueError, match=message):
        Prior(**fields)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    gamma=st.floats(0.01, 500),
    novelty=st.floats(0.05, 20),
    discount=st.one_of(st.none(), st.floats(0, 0.99)),
)
def test_two_rows_open_two_clusters_unless_they_tie(gamma, novelty, discount):
    process = {"process": "geometric" if discount is None else "pitman-yor", "discount": discount}
    whole = 2 + novelty
    novel_tie = theory.tie_probability([2], novelty, gamma, **process) - 6 / (whole * (whole + 1))
    clusters = theory.expected_novel_clusters([2], novelty, gamma, n_rows=2, **process)
    assert clusters == pytest.approx(2 * novelty / whole - novel_tie, rel=1e-4)


def test_the_explorer_hands_back_the_process():
    widget = explore_prior()
    process, discount = widget._sliders[-2:]
    assert discount.disabled
    process.value, discount.value = "pitman-yor", 0.5
    assert (widget.prior.process, widget.prior.discount) == ("pitman-yor", 0.5)
    process.value = "geometric"
    assert (widget.prior.process, widget.prior.discount) == ("geometric", None)
