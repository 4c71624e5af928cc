"""A real cluster of two worker processes, on loopback, must give the local answers."""

import threading
import time
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from forks import start_method

from brand_nb import Brand, BrandWarning, FunctionalBrand, Result, monitor
from brand_nb.distributed.runs import map_runs

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("dask.distributed")

COLUMNS = ["a", "b", "c", "score"]


def table(rng, sizes):
    """Three measurements and a tied score."""
    codes = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    centres = np.array([[0, 0, 0, 0], [5, 0, 0, 1], [0, 16, 0, 0], [0, 0, -16, 2]])
    values = rng.normal(size=(len(codes), 4)) + centres[codes]
    values[:, 3] = values[:, 3].round()
    return pd.DataFrame(values, columns=COLUMNS), codes


@pytest.fixture(scope="module")
def model():
    return Brand(random_state=0).fit(*table(np.random.default_rng(0), [300, 300]))


@pytest.fixture(scope="module")
def batch():
    frame = table(np.random.default_rng(1), [20_000, 17_000, 2_900, 100])[0]
    frame.iloc[::997, 0] = frame.iloc[5] = np.nan
    frame.iloc[[7, 30_001], :2] = [[1e9, 0], [-300, -300]]
    return frame.set_axis(pd.Index(np.arange(len(frame)) * 2, name="id"))


@pytest.fixture(scope="module")
def local(model, batch):
    return model.detect(batch, progress=False)


@pytest.fixture(scope="module")
def folder(batch, tmp_path_factory):
    path = tmp_path_factory.mktemp("batch")
    for number, (start, stop) in enumerate([(0, 9), (9, 9), (9, 21_001), (21_001, 40_000)]):
        batch[start:stop].to_parquet(path / f"part.{number}.parquet")
    return path


@pytest.fixture(scope="module")
def forked_workers():
    with dask.config.set({"distributed.worker.multiprocessing-method": start_method()}):
        yield


@pytest.fixture(scope="module")
def client(
    local, forked_workers, tmp_path_factory
):  # after `local`, which compiles for the workers
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        # Without a dashboard, Dask still opens a status port, by default on every interface.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path_factory.mktemp("workers")),
        silence_logs=50,
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def assert_same_answers(frame, local):
    expected = local.to_frame().astype({"label": str, "nearest_class": str})
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False, rtol=0, atol=1e-9)


def kill_a_worker(client):
    """Kill one of our cluster's processes, which its nanny then replaces."""
    client.wait_for_workers(2)
    nanny = next(iter(client.cluster.workers.values()))
    victim = nanny.process.process
    client.sync(victim.kill)
    while victim.is_alive():
        time.sleep(0.01)


def test_parquet_in_and_out(model, folder, local, client, tmp_path):
    result = model.detect(dd.read_parquet(folder), progress=False, client=client)
    assert isinstance(result, Result) and isinstance(result.to_frame(), dd.DataFrame)
    result.to_frame().to_parquet(tmp_path, compute_kwargs={"scheduler": client})
    assert_same_answers(pd.read_parquet(tmp_path), local)
    pd.testing.assert_frame_equal(result.summary(), local.summary())
    assert list(local.summary().index) == [0, 1, "novel 1", "novel 2", "anomaly", "no data"]
    assert repr(result).splitlines()[0] == repr(local).splitlines()[0]
    assert "approximate" in result._repr_html_() and result.diagnostics().adequate
    np.testing.assert_allclose(
        result.sample._answers.posterior.trace, local._answers.posterior.trace, rtol=1e-9
    )


def test_a_killed_worker_changes_no_fit(model, folder, local, client):
    run = model.start(dd.read_parquet(folder), progress=False, client=client)
    run.pause()
    assert not run.snapshot().diagnostics().adequate
    run.resume()
    kill_a_worker(client)
    assert_same_answers(run.wait().to_frame().compute(scheduler=client), local)


def test_chains_on_workers_give_the_local_draws_though_one_is_killed(model, batch, client):
    options = {"draws": 60, "burn_in": 40, "chains": 2, "progress": False}
    expected = model.detect(batch[:200], **options)._answers.posterior
    with distributed.get_task_stream(client) as stream:
        run = model.start(batch[:200], client=client, **options)
        run.pause()
        assert run.snapshot()._answers.posterior.kept < 60
        run.resume()
        kill_a_worker(client)
        posterior = run.wait()._answers.posterior
    assert any("advance_copy" in str(task["key"]) for task in stream.data)
    for field in ("draws", "trace", "probabilities"):
        np.testing.assert_array_equal(getattr(posterior, field), getattr(expected, field))


def test_map_runs_keeps_order_and_raises_errors(client):
    arguments = [(len, "x"), 3, 3, {"a": 1}]  # the first looks like a task to Dask
    assert map_runs(repr, arguments, client) == [repr(each) for each in arguments]
    with pytest.raises(ZeroDivisionError):
        map_runs(lambda x: 1 / x, [1, 0], client)
    with pytest.raises(TypeError, match="client must be"):
        map_runs(repr, [], client.cluster)


def test_an_array_without_a_cluster_has_lazy_answers(model, batch, local):
    result = model.detect(da.from_array(batch.to_numpy(), chunks=(15_000, 3)), progress=False)
    for name in ("labels", "group", "is_novel", "is_anomaly"):
        assert isinstance(getattr(result, name), da.Array)
        np.testing.assert_array_equal(getattr(result, name).compute(), getattr(local, name))
    probabilities = result.class_probabilities.compute().set_axis(batch.index)
    pd.testing.assert_frame_equal(probabilities, local.class_probabilities, check_column_type=False)
    choices = {"threshold": 0.9, "min_group_size": 500}
    pd.testing.assert_frame_equal(
        result.relabel(**choices).summary(), local.relabel(**choices).summary()
    )
    with pytest.raises(TypeError, match=r"result\.sample"):
        result.coclustering()


def test_small_frames_unknown_sizes_and_other_columns(model, batch):
    expected = model.detect(batch[:300], "variational", progress=False)
    frame = dd.from_pandas(batch[:300][COLUMNS[::-1]].assign(note="x"), npartitions=3)
    with pytest.warns(BrandWarning, match="ignored: 'note'") as caught:
        assert_same_answers(model.detect(frame, progress=False).to_frame().compute(), expected)
    assert len(caught) == 1
    probabilities = model.predict_proba(frame[COLUMNS].to_dask_array()).compute()
    np.testing.assert_allclose(probabilities, expected.class_probabilities)


@pytest.mark.parametrize(
    ("estimator", "rows"), [(FunctionalBrand(preprocess="snv"), 1000), (Brand(), 10_001)]
)
def test_curves_and_wide_tables_are_scored_where_they_are(estimator, rows, client, tmp_path):
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 104).round(3)
    shapes = np.array([np.sin(k * grid) for k in (5, 7, 12)])

    def curves(codes):
        return pd.DataFrame(rng.normal(shapes[codes], 0.05), columns=grid.astype(str))

    codes, truth = np.arange(80) % 2, rng.choice(3, rows, p=[0.5, 0.49, 0.01])
    model, batch = estimator.set_params(random_state=0).fit(curves(codes), codes), curves(truth)
    batch.iloc[11, 50] += 5
    dd.from_pandas(batch, npartitions=3).to_parquet(tmp_path)
    lazy = model.detect(dd.read_parquet(tmp_path), progress=False, client=client)
    answers = lazy.to_frame().compute(scheduler=client)
    local = model.detect(batch, "variational", progress=False)
    np.testing.assert_allclose(answers.novelty_probability, local.novelty_probability, atol=1e-4)
    assert answers.is_novel[truth == 2].all() and answers.label[truth == 2].nunique() == 1
    assert answers.label[11] == "anomaly" and "principal scores" in repr(lazy)


def test_curves_that_cannot_be_lazy_say_so():
    rng, grid = np.random.default_rng(0), np.arange(400.0, 409)
    train = pd.DataFrame(rng.normal(size=(30, 9)), columns=grid)
    for options, batch, message in [
        ({"noise": "independent"}, train, "sampled only"),
        ({}, train[grid[::2]], "another grid"),
    ]:
        model = FunctionalBrand(**options).fit(train, np.zeros(30))
        with pytest.raises(TypeError, match=rf"{message}.*Y\.compute"):
            model.start(dd.from_pandas(batch, npartitions=2))


def test_chains_on_workers_resume_from_a_checkpoint(model, batch, client, tmp_path):
    options = {"draws": 30, "burn_in": 20, "chains": 2, "progress": False}
    run = model.start(batch[:200], client=client, checkpoint=tmp_path / "run", **options)
    run.stop()
    assert run.wait()._answers.posterior.kept < 30
    resumed = model.detect(batch[:200], client=client, checkpoint=tmp_path / "run", **options)
    expected = model.detect(batch[:200], **options)
    np.testing.assert_array_equal(
        resumed._answers.posterior.draws, expected._answers.posterior.draws
    )


def test_bad_dask_batches_are_named(model, batch):
    values = batch.to_numpy()[:100].copy()
    values[73, 2] = np.inf
    array, frame = da.from_array(values, chunks=30), dd.from_pandas(batch[:100], npartitions=2)
    for Y, options, message in [
        (array[:, 0], {}, "array of rows and columns"),
        (frame.rename(columns={"a": "z"}), {}, "lacks the training set's 'a'"),
        (frame, {"method": "mcmc"}, r"Y\.compute"),
        (frame, {"draws": 10}, r"Y\.compute"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.start(Y, **options)
    for Y, message in [
        (array, "Column 2 of Y holds inf in row 73"),
        (array[:, :3], "3 columns, but the training set has 4"),
        (frame[frame.c > 1e6], "Y is empty"),
    ]:
        run = model.start(Y)
        with pytest.raises(ValueError, match=message):
            run.wait()


def test_start_returns_before_a_dask_batch_is_read(model, batch, monkeypatch):
    from brand_nb.distributed.chunks import Chunks

    may_read, compute = threading.Event(), Chunks.compute

    def held_back(chunks, tasks):
        assert may_read.wait(60)
        return compute(chunks, tasks)

    monkeypatch.setattr(Chunks, "compute", held_back)
    run = model.start(dd.from_pandas(batch[:300], npartitions=2), progress=False)
    with closing(monitor(run)):
        assert repr(run) == "<Run: starting>"
        may_read.set()
        assert len(run.wait().to_frame().compute()) == 300
