"""The questions that a result answers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from batches import blobs, detect

from brand_nb import Result

X, y, Y, truth = blobs()
STRAYS = pd.DataFrame([[20, -20, 0, 0], [-20, -20, 9, 9]], columns=Y.columns)
BATCH = pd.concat([Y, STRAYS]).set_axis([f"s{i}" for i in range(82)])


@pytest.fixture(scope="module")
def result():
    return detect(X, np.where(y == "a", "<i>a</i>", y), BATCH)[0]


def test_per_row_answers(result):
    assert result.group.tolist() == [0] * 30 + [1] * 30 + [2] * 20 + [3, 4]
    assert result.labels[-3:].tolist() == ["novel 1", "anomaly", "anomaly"]
    assert result.is_anomaly.sum() == 2 and result.is_novel.sum() == 22
    assert list(result.class_probabilities) == ["<i>a</i>", "b", "novel"]
    assert result.to_frame().index.equals(BATCH.index)
    assert result.summary().rows.tolist() == [30, 30, 20, 2]


def test_relabelling_leaves_the_original(result):
    assert result.relabel(min_group_size=21).is_anomaly.sum() == 22
    assert result.relabel(min_group_size=1).labels[-2:].tolist() == ["novel 2", "novel 3"]
    assert (result.relabel(threshold=0).is_novel == (result.novelty_probability > 0)).all()
    assert result.is_anomaly.sum() == 2


def test_the_loss_decides_a_doubtful_partition(result):
    """The 20 novel rows are one cluster in 30% of the draws, and in six random ones in the rest.

    So a pair is together with the probability 0.42, and Binder's loss parts them. VI joins them:
    that costs about 0.7 × 2.4 bits, and 20 clusters would cost 4.3 less that.
    """
    rng, posterior = np.random.default_rng(0), result._answers.posterior
    draws = np.tile(result.group.astype(posterior.draws.dtype), (*posterior.draws.shape[:2], 1))
    apart = rng.random(draws.shape[:2]) < 0.7
    draws[apart, 60:80] = 5 + rng.integers(6, size=(apart.sum(), 20))
    torn = Result(replace(posterior, draws=draws), BATCH, result._answers.training, {})
    clusters = {loss: len(set(torn.relabel(loss=loss).group[60:80])) for loss in ("vi", "binder")}
    assert clusters["vi"] == 1 and clusters["binder"] > 10


@pytest.mark.parametrize("option", [{"threshold": 1.5}, {"min_group_size": 0}, {"loss": "l2"}])
def test_bad_relabelling(result, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        result.relabel(**option)


def test_coclustering(result):
    rows = [0, 1, 60, 61, 80]
    together = [[0, 0, 0, 0, 0], [0, 0, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 1]]
    np.testing.assert_allclose(result.coclustering(rows), together, atol=0.05)
    assert result.coclustering(rows, include_known=True)[0, 1] > 0.95
    assert result.coclustering(result.is_novel).shape == (22, 22)
    assert result.coclustering([]).shape == (0, 0)
    with pytest.raises(ValueError, match="positions below 82"):
        result.coclustering([82])
    with pytest.raises(ValueError, match="GB"):
        result.coclustering(np.zeros(30_000, int))


def test_names_stay_text_in_html(result):
    page = result._repr_html_()
    assert "&lt;i&gt;a" in page and "<i>" not in page


def test_diagnostics_agree_with_arviz(result):
    import arviz

    diagnostics, trace = result.diagnostics(), result._answers.posterior.trace[..., 0]
    assert diagnostics.table.loc["log_density", "rhat"] == pytest.approx(float(arviz.rhat(trace)))
    assert diagnostics.table.loc["log_density", "ess_bulk"] == pytest.approx(
        float(arviz.ess(trace))
    )
    assert diagnostics.chain_distance == 0 and len(diagnostics.credible_bounds) == 22
    assert "credible ball" in repr(diagnostics)


def test_chains_that_disagree_are_reported(result):
    draws = result._answers.posterior.draws.copy()
    draws[0, :, 60:] = 0
    torn = Result(
        replace(result._answers.posterior, draws=draws),
        result._answers.batch,
        result._answers.training,
        {},
    )
    assert (
        "chains disagree: one finds 0 novel rows" in torn._answers.warnings()[0]
        and not result._answers.warnings()
    )
