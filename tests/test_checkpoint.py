import errno
import lzma
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from batches import QUICK, blobs
from saved_files import SHORT, cases, laboratory, many_curves, mixed, repeated_point, tables

from brand_nb import Brand, BrandWarning, FunctionalBrand, Prior, load
from brand_nb.curves import measured
from brand_nb.sampler.engine import Sampling
from brand_nb.storage.archive import read_archive, write_archive

ROOT = Path(__file__).parents[1]
CHILD = """
import sys, time
import brand_nb.storage.checkpoint, brand_nb.sampler.engine as engine
from batches import QUICK, blobs

brand_nb.storage.checkpoint.PERIOD, engine.PIECE_SECONDS, work = 0, 0, engine.Sampling.work
engine.Sampling.work = lambda self: time.sleep(0.01 if self.done < 340 else 600) or work(self)
X, y, Y, _ = blobs()
brand_nb.Brand().fit(X, y).detect(Y, checkpoint=sys.argv[1], **QUICK | {"burn_in": 5, "draws": 400})
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


@pytest.fixture
def sweeps(monkeypatch):
    """The number of sweeps in each piece that this process makes."""
    made, commit = [], Sampling.commit
    monkeypatch.setattr(
        Sampling, "commit", lambda self, work: made.append(len(work[0][0])) or commit(self, work)
    )
    return made


def sweeps_in(path):
    state = read_archive(path).contents["state"] if path.exists() else None
    return state["done"] if state else 0


def assert_same_draws(first, second):
    np.testing.assert_equal(vars(first._answers.posterior), vars(second._answers.posterior))


def test_an_unseeded_run_resumes_after_kill_9(path, sweeps):
    folders = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    child = subprocess.Popen(
        [sys.executable, "-c", CHILD, path], env=os.environ | {"PYTHONPATH": folders}
    )
    try:
        deadline = time.monotonic() + 600
        while sweeps_in(path) < 10:
            assert child.poll() is None and time.monotonic() < deadline
            time.sleep(0.1)
    finally:
        child.kill()
        child.wait()
    done, options = sweeps_in(path), QUICK | {"burn_in": 5, "draws": 400}
    X, y, Y, _ = blobs()
    resumed = Brand().fit(X, y).detect(Y, checkpoint=path, **options)
    assert 10 <= done < 405 and sum(sweeps) == 405 - done
    seed = resumed._answers.settings["random_state"]
    assert_same_draws(resumed, Brand(random_state=seed).fit(X, y).detect(Y, **options))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Brand(kernel="student"), {"chains": 2, "progress": False}),  # it decides when to end
        (Brand(), QUICK | {"method": "slice"}),
        (FunctionalBrand(), QUICK),
        (FunctionalBrand(noise="independent", n_basis=5), QUICK),
    ],
)
@pytest.mark.filterwarnings("ignore:Another seed")
def test_a_run_stopped_again_and_again_gives_the_same_draws(model, options, path, monkeypatch):
    X, y, Y, _ = blobs(p=6)
    Y.iloc[::7, 1] = np.nan
    whole = model.set_params(random_state=1).fit(X, y).detect(Y, **options)
    runs, work = [], Sampling.work

    def work_then_stop(self):
        while not runs:
            time.sleep(0.001)
        runs.pop().stop()
        self.piece = 75  # the second stop falls on the end of burn-in
        return work(self)

    with monkeypatch.context() as patch:
        patch.setattr(Sampling, "work", work_then_stop)
        for stop in (1, 2, 3):
            runs.append(run := model.start(Y, checkpoint=path, **options))
            run.wait()
            assert sweeps_in(path) == 75 * stop
    assert_same_draws(model.detect(Y, checkpoint=path, **options), whole)
    monkeypatch.setattr(Sampling, "work", None)  # a finished run is only read
    assert_same_draws(model.detect(Y, checkpoint=path, **options), whole)


@pytest.mark.parametrize(
    ("file", "name", "done"),
    [
        ("table", "table", 70),
        ("finished", "table", 80),
        ("wide", "wide", 30),
        ("pointwise", "pointwise", 70),
    ],
)
def test_checkpoints_of_version_1(file, name, done, path, sweeps):
    path.write_bytes((ROOT / "tests/fixtures/version_1" / f"{file}.checkpoint").read_bytes())
    stored = read_archive(path).contents["state"]["record"]["trace"]["values"]
    [(model, (X, y, Y))] = [case[1:] for case in cases() if case[0] == name]
    result = model.fit(X, y).detect(Y, checkpoint=path, **SHORT)
    assert sum(sweeps) == 80 - done and result._answers.posterior.kept == 20
    assert result.labels[12:20].tolist() == ["novel 1"] * 8
    if done > SHORT["burn_in"]:
        np.testing.assert_array_equal(result._answers.posterior.trace[:, : done - 60], stored)


def test_incomplete_preprocessed_curves_resume_though_they_round_otherwise(path, sweeps):
    before = (ROOT / "tests/fixtures/version_1/curves.checkpoint").read_bytes()
    path.write_bytes(before)
    [(model, (X, y, Y))] = [case[1:] for case in cases() if case[0] == "curves"]
    Y.iloc[::3, 4] = np.nan
    edited = Y.copy()
    edited.iloc[1, 1] += 0.01
    for training, batch in [(X, edited), (X * 1.001, Y), (X, Y[1:])]:
        with pytest.raises(ValueError, match="differs in"):
            model.fit(training, y).start(batch, checkpoint=path, **SHORT)
    assert path.read_bytes() == before
    result = model.fit(X, y).detect(Y * (1 + 1e-15), checkpoint=path, **SHORT)
    assert sum(sweeps) == 10 and result.is_novel[12:20].all()


def rounded_otherwise(table):
    """Every measurement changed in its last bit."""
    frame = pd.DataFrame(table, copy=True)
    for k in np.flatnonzero(frame.dtypes.map(lambda kind: kind.kind == "f")):
        frame.isetitem(k, frame.iloc[:, k] * (1 + 2.0**-52))
    return frame


@pytest.fixture
def flip_axes(monkeypatch):
    """Call it to give every second eigenvector the other sign, as another processor may."""
    eigh = np.linalg.eigh

    def flipped(matrix, **options):
        values, vectors = eigh(matrix, **options)
        return values, vectors * (-1) ** np.arange(vectors.shape[-1], 0, -1)

    return lambda: monkeypatch.setattr(np.linalg, "eigh", flipped)


def released_run(name):
    """The unfitted model, and the arguments of `fit` and `detect`, behind a released file."""
    for case, model, (X, y, Y) in cases():
        if case == name:
            if name == "curves":
                Y.iloc[::3, 4] = np.nan
            return model, (X, y, None), Y, SHORT
    X, y, _ = tables(12 if name == "repeated" else 3)
    if name == "laboratory":
        model, Y, options = laboratory()
        return model, (X, y, np.arange(40) // 2), Y, options
    model, Y = mixed() if name == "mixed" else repeated_point()
    if name == "mixed":
        X = X.assign(site=["wood", "field"] * 20, wet=np.arange(40) % 3 == 0)
    return model, (X, y, None), Y, SHORT


@pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")
@pytest.mark.parametrize(
    "file",
    [f"1/{name}" for name in ("table", "wide", "curves", "pointwise")]
    + ["2/laboratory", "3/laboratory", "3/mixed", "3/repeated"],
)
def test_released_checkpoints_resume_on_another_processor(file, path, sweeps, flip_axes):
    before = (ROOT / f"tests/fixtures/version_{file}.checkpoint").read_bytes()
    path.write_bytes(before)
    model, (X, y, groups), Y, options = released_run(file[2:])
    options, done = options | {"checkpoint": path}, sweeps_in(path)
    if "references" not in options:  # with them, a released file can be known only by its digests
        X, Y = rounded_otherwise(X), rounded_otherwise(Y)
    flip_axes()
    edited_X, edited_Y = X.copy(), Y.copy()
    edited_X.iloc[:20, 1] += 0.01
    edited_Y.iloc[14, 1] += 0.01
    with pytest.raises(ValueError, match=r"differs in: (batch or )?training set\."):
        model.fit(edited_X, y, groups).start(Y, **options)
    model.fit(X, y, groups)
    with pytest.raises(ValueError, match=r"differs in: batch( or training set)?\."):
        model.start(edited_Y, **options)
    with pytest.raises(ValueError, match=r"differs in: draws\."):
        model.start(Y, **options | {"draws": 21})
    assert path.read_bytes() == before
    result = model.detect(Y, **options)
    assert sum(sweeps) == 80 - done and result.is_novel[12:20].all()


def test_a_released_checkpoint_of_a_table_names_only_the_data_that_differ(path):
    path.write_bytes((ROOT / "tests/fixtures/version_1/table.checkpoint").read_bytes())
    model, (X, y, _), Y, options = released_run("table")
    X, Y = rounded_otherwise(X), rounded_otherwise(Y)
    wider = X.mask(X.max() == X, X + 0.01)  # with the same medians, so the batch's rows agree
    with pytest.raises(ValueError, match=r"differs in: training set\."):
        model.fit(wider, y).start(Y, checkpoint=path, **options)
    for batch in (Y[::-1], Y.mask(Y.iloc[1, 1] == Y)):
        with pytest.raises(ValueError, match=r"differs in: batch\."):
            model.fit(X, y).start(batch, checkpoint=path, **options)


@pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")
@pytest.mark.parametrize("method", ["mcmc", "variational"])
@pytest.mark.parametrize(
    ("model", "p"), [(Brand(), 4), (Brand(), 120), (FunctionalBrand(preprocess="snv"), 12)]
)
def test_another_processor_gives_the_same_answer_from_a_checkpoint(
    model, p, method, path, flip_axes
):
    X, y, Y, _ = blobs(p)
    Y.iloc[::7, 1] = np.nan
    options = (QUICK if method == "mcmc" else {"progress": False}) | {"checkpoint": path}
    first = model.set_params(random_state=1).fit(X, y).detect(Y, method, **options)
    flip_axes()
    model.set_params(random_state=None)
    X, Y = rounded_otherwise(X), rounded_otherwise(Y)
    others = {"batch": (X, Y * 2), "training set": (X + 1e-8, Y)}
    others["training set, batch"] = X * 2, Y * 2
    for difference, (training, batch) in others.items():
        with pytest.raises(ValueError, match=rf"differs in: {difference}\."):
            model.fit(training, y).start(batch, method, **options)
    again = model.fit(X, y).detect(Y, method, **options)
    assert again._answers.settings["random_state"] == first._answers.settings["random_state"]
    if method == "mcmc":
        assert_same_draws(again, first)
    np.testing.assert_allclose(again.novelty_probability, first.novelty_probability, atol=0.05)


@pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")
@pytest.mark.parametrize("flipped", [False, True])
def test_over_10_000_incomplete_curves_resume_from_version_1(flipped, path, sweeps, flip_axes):
    X, y, Y = many_curves()
    if flipped:
        flip_axes()
        X = rounded_otherwise(X)
    model = FunctionalBrand(preprocess="snv", random_state=3, calibrate=False).fit(X, y)
    folder, rounded = ROOT / "tests/fixtures/version_1", Y * (1 + 1e-15)
    path.write_bytes(lzma.decompress((folder / "many_curves.checkpoint.xz").read_bytes()))
    stored = read_archive(path).contents["state"]["record"]["trace"]["values"]
    options = {"draws": 2, "burn_in": 2, "chains": 1, "progress": False, "checkpoint": path}
    with pytest.raises(ValueError, match="differs in: batch"):
        model.start(Y[::-1], **options)
    result = model.detect(rounded, **options)
    np.testing.assert_array_equal(result._answers.posterior.trace, stored)
    assert not sweeps

    path.write_bytes((folder / "many_curves_variational.checkpoint").read_bytes())
    run = model.set_params(random_state=None).start(rounded, progress=False, checkpoint=path)
    run.stop()
    assert run.wait()._answers.settings["random_state"] == 3


@pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")
@pytest.mark.parametrize("step", ["preprocessed", "resample"])
def test_curves_resume_however_a_later_release_processes_them(step, path, sweeps, monkeypatch):
    [(model, (X, y, Y))] = [case[1:] for case in cases() if case[0] == "curves"]
    Y.iloc[::3, 4] = np.nan
    Y.columns += 0.5
    first, today = model.fit(X, y).detect(Y, checkpoint=path, **SHORT), getattr(measured, step)
    monkeypatch.setattr(measured, step, lambda *given: today(*given) + 0.01 * np.arange(12))
    assert_same_draws(model.fit(X, y).detect(Y, checkpoint=path, **SHORT), first)
    assert sum(sweeps) == 80
    for other in (Y * 1.001, Y.set_axis(Y.columns + 0.5, axis=1)):
        with pytest.raises(ValueError, match="differs in: batch"):
            model.start(other, checkpoint=path, **SHORT)


@pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")
def test_a_run_resumes_whose_categories_were_numbers_when_it_began(path, sweeps):
    X, y, Y, _ = blobs()
    X, Y = (t.assign(checked=True, dose=(t.index % 3 * 5).astype("category")) for t in (X, Y))
    first = Brand().fit(X.astype(float), y).detect(Y.astype(float), checkpoint=path, **SHORT)
    contents = read_archive(path).contents
    del contents["as_given"], contents["sums"]
    write_archive(path, "checkpoint", contents)
    assert_same_draws(Brand().fit(X, y).detect(Y, checkpoint=path, **SHORT), first)
    assert sum(sweeps) == 80


def test_a_run_goes_on_with_its_own_model_if_stage_one_has_changed(path, monkeypatch):
    X, y, Y, _ = blobs(p=2, train=100)
    X.iloc[::3, 0] += 20  # two modes in every class
    model, work = Brand(random_state=0).fit(X, y), Sampling.work
    whole = model.detect(Y, **QUICK)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("brand_nb.storage.checkpoint.PERIOD", 0)
        patch.setattr("brand_nb.storage.checkpoint.WRITING_TIME", np.inf)
        patch.setattr(Sampling, "work", lambda self: 1 / 0 if self.done else work(self))
        model.detect(Y, checkpoint=path, **QUICK)
    monkeypatch.setattr("brand_nb.known.shapes.MOST_COMPONENTS", 1)
    later = Brand(random_state=0).fit(X, y)
    assert len(later._library.training.known.components.class_of) < len(
        model._library.training.known.components.class_of
    )
    resumed = later.detect(Y, checkpoint=path, **QUICK)
    np.testing.assert_array_equal(resumed._answers.posterior.trace, whole._answers.posterior.trace)


def test_another_run_is_refused_and_the_file_is_left(path):
    X, y, Y, _ = blobs()
    model = Brand(random_state=0).fit(X, y)
    result = model.detect(Y, checkpoint=path, **QUICK)
    before = path.read_bytes()
    others = {
        "batch": (model, Y[::-1], {}),
        "draws": (model, Y, {"draws": 201}),
        "method": (model, Y, {"method": "slice"}),
        "random_state": (Brand(random_state=1).fit(X, y), Y, {}),
        "training set": (Brand().fit(X, y[::-1]), Y, {}),
        "eta": (Brand(eta=1).fit(X, y).set_params(eta=0.75), Y, {}),
        "prior": (Brand(prior=Prior(concentration=2)).fit(X, y), Y, {}),
    }
    for difference, (other, batch, options) in others.items():
        with pytest.raises(ValueError, match=rf"differs in: {difference}\."):
            other.start(batch, checkpoint=path, **QUICK | options)
    with pytest.raises(ValueError, match="repeat the call"):
        load(path)
    assert path.read_bytes() == before

    result.save(path)
    for content, message in [
        (path.read_bytes(), "a saved result"),
        (before[:-99], "damaged"),
        (b"my notes", "not a file that brand_nb saved"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"{message}.*left as it is"):
            model.start(Y, checkpoint=path, **QUICK)
        assert path.read_bytes() == content


@pytest.mark.parametrize("section", ["run", "state"])
def test_a_newer_checkpoint_asks_for_an_upgrade(section, path):
    contents = read_archive(ROOT / "tests/fixtures/version_1/table.checkpoint").contents
    contents[section]["tempering"] = 3
    write_archive(path, "checkpoint", contents)
    before, (_, model, (X, y, Y)) = path.read_bytes(), next(cases())
    with pytest.raises(ValueError, match=r"'tempering'.*upgrade brand_nb"):
        model.fit(X, y).detect(Y, checkpoint=path, **SHORT)
    assert path.read_bytes() == before


def test_a_full_disk_costs_the_checkpoint_and_not_the_run(path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    X, y, Y, _ = blobs()
    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.warns(BrandWarning, match="could not be written.*No space"):
        result = Brand().fit(X, y).detect(Y, checkpoint=path, **QUICK)
    assert result._answers.posterior.kept == 200 and sweeps_in(path) == 0


def test_a_variational_fit_keeps_its_seed(path):
    X, y, Y, _ = blobs()
    model = Brand().fit(X, y)
    with pytest.warns(BrandWarning, match="only its seed"):
        first, second = (
            model.detect(Y, "variational", progress=False, checkpoint=path) for _ in "ab"
        )
    assert_same_draws(first, second)
