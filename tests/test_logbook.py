"""`Logbook`: what it records, that it loses nothing, and its reviews and alarms."""

import shutil
import sqlite3
import subprocess
import sys
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import saved_files
from batches import blobs
from hypothesis import given, settings
from hypothesis import strategies as st
from playwright.sync_api import expect
from test_form import choose_files, csv

from brand_nb import Brand, BrandWarning, FunctionalBrand, Logbook, Prior, cli, load, report
from brand_nb.logbook import groups, store
from brand_nb.posterior.matching import Lasting

FIXTURES = Path(__file__).parent / "fixtures"
ODD = '\'); DROP TABLE samples; -- <b id="odd">'
X, y, Y, truth = blobs()
pytestmark = pytest.mark.filterwarnings("ignore::brand_nb.BrandWarning")


@pytest.fixture(scope="module")
def model():
    return Brand(random_state=0).fit(X, y)


@pytest.fixture
def book(model, tmp_path):
    return Logbook(tmp_path / "book", model)


def cloud(centre, rows, seed):
    return pd.DataFrame(np.random.default_rng(seed).normal(centre, 1, (rows, 4)), columns=X.columns)


def contents(path):
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        return [*database.iterdump()]


def test_add_gives_and_records_the_models_own_answers(book, model):
    batch, claims, jars = Y.iloc[[0, 1, 30, 70]], ["a", "a", "a", None], [ODD, ODD, ("x", 2), 7]
    check = book.add(batch, claims, groups=jars, name=ODD, alpha=0.02, time="2027-01-31T12:00Z")
    expected = model.check(batch, claims, groups=jars, alpha=0.02).to_frame()
    assert check.to_frame().equals(expected)
    frame = Logbook(book._path).to_frame()
    assert frame[expected.columns].to_numpy().tolist() == expected.to_numpy().tolist()
    assert frame["sample"].tolist() == jars[1:] and {*frame.batch} == {ODD}
    assert {*frame.time} == {pd.Timestamp("2027-01-31T12:00Z")}
    assert book.history().event.tolist() == ["created", "added"]


def test_the_same_batch_is_not_counted_twice(book):
    book.add(Y[:5], "a")
    before = contents(book._path)
    with pytest.warns(BrandWarning, match="already recorded, as 'batch 1'"):
        again = book.add(Y[:5][::-1].iloc[:, ::-1].reset_index(drop=True), "a", name="other")
    assert len(again.passed) == 5 and contents(book._path) == before
    with pytest.warns(BrandWarning, match="for other claims"):
        assert not book.add(Y[:5], "b").passed.any()
    assert len(book.to_frame()) == 5 and "0 of 5 samples passed" in book.history().what.iloc[-1]


def test_what_does_not_fit_is_refused_and_nothing_is_recorded(book, model, tmp_path):
    before = contents(book._path)
    attempts = {
        "lacks the training set's 'x0'": lambda: book.add(Y.drop(columns="x0")),
        "not a known class": lambda: book.add(Y, "c"),
        "time must be": lambda: book.add(Y, time="03/04/2027"),
        "Cannot store": lambda: book.add(Y[:2].set_axis([0, object()])),
        "no samples yet": book.review,
        "no open group": lambda: book.promote("novel 1", "c"),
        "version must be from 1 to 1": lambda: book.restore(2),
        "the logbook's columns": lambda: book.adopt(Brand().fit(X.iloc[:, :2], y)),
        "This file exists": lambda: Logbook(book._path, model),
        "There is no logbook": lambda: Logbook(tmp_path / "other"),
        "not fitted": lambda: Logbook(tmp_path / "other", Brand()),
    }
    for message, attempt in attempts.items():
        with pytest.raises((ValueError, TypeError, OSError), match=message):
            attempt()
    assert contents(book._path) == before and [*tmp_path.iterdir()] == [book._path]


def test_other_files_are_refused_and_left_alone(book, model, tmp_path):
    model.save(tmp_path / "model")
    (tmp_path / "cut").write_bytes(book._path.read_bytes()[:9000])
    with closing(sqlite3.connect(book._path)) as database:
        database.execute("PRAGMA user_version = 2")
    for name, message in {"model": "not a logbook", "cut": "damaged", "book": "upgrade"}.items():
        before = (tmp_path / name).read_bytes()
        with pytest.raises(ValueError, match=message):
            Logbook(tmp_path / name)
        with pytest.raises(FileExistsError):
            Logbook(tmp_path / name, model)
        assert (tmp_path / name).read_bytes() == before


ADDING = """
import os, signal, sys
import numpy as np
from brand_nb import Logbook
from brand_nb.logbook import batches
book, mode, record = Logbook(sys.argv[1]), sys.argv[2], batches.record_answers
def killed(database, *others):
    database.execute("PRAGMA cache_size = 1")  # so that the file itself is half written
    record(database, *others)
    os.kill(os.getpid(), signal.SIGKILL)
if mode == "kill":
    batches.record_answers = killed
    book.add(np.random.default_rng(0).normal(size=(3000, 4)))
print(flush=True), input()
for seed in range(int(mode), int(mode) + 20):
    book.add(np.random.default_rng(seed).normal(size=(3, 4)))
"""


def test_a_kill_and_two_writers_lose_nothing(book):
    book.add(Y[:5])
    before, size = contents(book._path), book._path.stat().st_size
    command = [sys.executable, "-W", "ignore", "-c", ADDING, book._path]
    assert subprocess.run([*command, "kill"]).returncode == -9
    assert book._path.stat().st_size > size
    assert len(Logbook(book._path).to_frame()) == 5 and contents(book._path) == before
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen([*command, "0"], **pipes) as a,
        subprocess.Popen([*command, "10"], **pipes) as b,
    ):
        for each in (a, b):
            each.stdout.readline()
        for each in (a, b):
            each.stdin.write(b"\n"), each.stdin.flush()
    assert (a.returncode, b.returncode) == (0, 0)
    assert book.to_frame().groupby("batch").size().value_counts().to_dict() == {3: 30, 5: 1}


def test_a_full_disk_loses_nothing(book, monkeypatch):
    before, connect = contents(book._path), sqlite3.connect

    def cramped(*arguments, **options):
        (database := connect(*arguments, **options)).execute("PRAGMA max_page_count = 1")
        return database

    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk is full"):
        patch.setattr(sqlite3, "connect", cramped)
        book.add(cloud(0, 500, 0))
    assert contents(book._path) == before and len(book.add(cloud(0, 500, 0)).passed) == 500


def test_a_group_keeps_its_name_and_can_become_a_class(book, tmp_path):
    book.add(Y[:68], name="winter")
    assert {*book.review(progress=False).labels[60:]} == {"novel 1"}
    book.add(cloud(-9, 30, 1), name="spring"), book.add(Y[68:])
    result = book.review(progress=False)
    labels = ["novel 1"] * 8 + ["novel 2"] * 30 + ["novel 1"] * 12
    assert result.labels[60:].tolist() == labels
    assert "in winter. It is growing: 12 joined" in " ".join(repr(result).split())
    result.save(tmp_path / "result"), report(result, tmp_path / "page")
    for other in (load(tmp_path / "result"), result.relabel(threshold=0.6)):
        assert other.labels[60:].tolist() == labels
    assert len(book.review(progress=False, latest=25).labels) == 50

    answers = book.to_frame()
    book.promote("novel 2", ODD, reason="confirmed", user="night shift")
    assert book.add(cloud(-9, 100, 2), ODD).passed.mean() > 0.85
    assert book.to_frame()[:110].equals(answers) and [*book.groups().index] == ["novel 1"]
    book.add(cloud(15, 12, 3))
    assert {*book.review(progress=False).labels[-12:]} == {"novel 3"}
    book.restore(1, reason="a mistake")
    assert [*Logbook(book._path).model.classes_] == ["a", "b"] and "novel 2" in book.groups().index
    book.promote("novel 2", "a"), book.restore(2)
    assert "novel 2" not in book.groups().index and "joined" in book.history().what.iloc[-2]
    changes = book.history().query("why != ''")
    assert changes.version.tolist() == [2, 1] and changes.user.iloc[0] == "night shift"
    with pytest.raises(sqlite3.IntegrityError), closing(sqlite3.connect(book._path)) as database:
        database.execute("UPDATE samples SET answer = 'pass'")


def test_merges_splits_and_lapses_are_recorded(book):
    book.add(Y[:12])
    samples = np.arange(1, 13)
    reviews = [[0] * 6 + [1] * 6, [0] * 12, [0] * 8 + [1] * 4, *[[0] * 8 + [-1] * 4] * 3]
    for found in map(np.array, reviews):
        with store.transaction(book._path, writes=True) as database:
            before = groups.lasting_for(database, samples)
            after = np.array([*before.numbers_for(found, found.max() + 1, []), 0])[found]
            groups.record_groups(database, samples, before.numbers, after, None)
    events = book.history().query("event in ['merged', 'split', 'lapsed']").what.tolist()
    assert events == ["novel 2, into novel 1", "novel 3, of 4 samples, from novel 1", "novel 3"]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(-1, 3)), min_size=1, max_size=30))
def test_names_are_distinct_and_never_those_of_a_closed_group(pairs):
    before, found = np.array(pairs).T
    numbers = Lasting(before, 9).numbers_for(found, 4, [])
    assert len({*numbers}) == 4
    assert all(n >= 9 or (n > 0 and n in before[found == g]) for g, n in enumerate(numbers))


def scans(table, seed):
    table = table.loc[table.index.repeat(2)]
    return table + np.random.default_rng(seed).normal(0, 0.05, table.shape)


@pytest.mark.parametrize("kind", ["curves", "categories"])
def test_promotion_keeps_replicates_and_settings(kind, tmp_path):
    X, y, Y, _ = blobs(p=12, train=20, known=8, novel=10)
    X, Y, options = scans(X, 0), scans(Y, 1), {"eta": {"a": 0.8, "b": 1}, "random_state": 0}
    model = Brand(prior=Prior(class_weights=[1, 3]), **options)
    if kind == "curves":
        X, Y = (t.set_axis(range(400, 412), axis=1) for t in (X, Y))
        model = FunctionalBrand(preprocess="second_derivative", window=3, **options)
    else:
        X, Y = X.assign(cap=X.index % 2 == 0), Y.assign(cap=[True] * 32 + ["wax"] * 18 + [None] * 2)
    book = Logbook(tmp_path / "book", model.fit(X, y.repeat(2), X.index))
    book.add(Y, groups=Y.index)
    labels = book.review(progress=False).per_sample().label[16:].to_dict()
    assert labels == {f"batch 1: {sample}": "novel 1" for sample in range(16, 26)}
    book.promote("novel 1", "aa")
    new = book.model
    assert new.eta == [0.8, 0.9, 1] and len({*new._library.training.groups}) == 50
    assert kind == "curves" or new.prior.class_weights == (1, 2, 3)
    assert new.check(Y[32:], "aa", groups=Y.index[32:]).passed.all()


def test_drift_rings_and_one_fraud_does_not(book, model):
    with warnings.catch_warnings(action="error"):
        (
            book.add(cloud(0, 100, 1), "a"),
            book.add(cloud(6, 5, 2), "a"),
            book.add(cloud(0, 50, 3), "a"),
        )
    with pytest.warns(BrandWarning, match="Drift alarm: samples of 'b'.*Measure a sample"):
        book.add(cloud(8, 25, 4), "b")
    assert book.alarms == ["b"] and book.history().event.iloc[-1] == "alarm"
    assert not book.to_frame().alarm[:160].any()
    book.adopt(Brand().fit(X + 2 * (y == "b")[:, None], y))
    assert not book.alarms and book.add(cloud(8, 25, 5), "b").passed.mean() > 0.8


def test_the_first_format_opens(tmp_path):
    book = Logbook(shutil.copy(FIXTURES / "logbook_1/months.logbook", tmp_path))
    frame, Y = book.to_frame(), saved_files.tables(3)[2]
    assert len(frame) == 21 and frame["sample"].tolist() == Y.index.tolist()
    assert frame.claim.tolist()[:12:6] == saved_files.CLASSES and frame.answer.iloc[-1] == "no data"
    assert "third" in book.model.classes_.tolist() and "promoted" in book.history().event.tolist()
    book.restore(1)
    book.add(Y[12:20] + 0.5)
    assert {*book.review(progress=False).labels[-8:]} == {"novel 1"}


def test_the_terminal_keeps_a_logbook(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X.assign(kind=y).to_csv("train.csv", index=False)
    Y[:3].assign(sold="a").to_csv("one.csv", index=False)
    Y[3:].assign(sold="a").to_csv("two.csv", index=False)
    lines = {
        "fit train.csv --label kind -o model": 0,
        "log new book model": 0,
        "log add book one.csv --claimed sold --alpha 0.01": 0,
        "log add book two.csv --report two.html": 1,
        "log add book train.csv --claimed absent": 2,
        "log add book one.csv --claimed= --alpha 1e-9": 0,
        "log new book train.csv": 2,
        "log review book -q -o rows.csv": 0,
        "log promote book novel_1 c --reason known": 0,
        "log restore book 9": 2,
        "log show book -o book": 2,
        "log show book -o all.xlsx": 0,
        "log history book": 0,
    }
    assert {c: cli.main([w.replace("_", " ") for w in c.split()]) for c in lines} == lines
    assert Logbook("book")._settings() == {"claimed": "sold", "alpha": 0.01}
    frame = Logbook("book").to_frame()
    assert (
        {*frame.claim} == {"a"} and {*frame.alpha} == {0.01} and frame.batch.iloc[-1] == "two.csv"
    )
    assert "novel 1 became 'c', with 20 samples" in capsys.readouterr().out


def test_the_form_starts_a_logbook_and_the_page_goes_on_with_it(lab, tmp_path):
    path, claims = tmp_path / "book", np.where(truth == "b", "b", ODD)
    train, days = X.assign(species=np.where(y == "a", ODD, y)), Y.assign(sold_as=claims)
    expect.set_options(timeout=120_000)
    cells = "%load_ext brand_nb\n%brand", f"from brand_nb import Logbook\nLogbook({str(path)!r})"

    def upload(output, name, table):
        with notebook.page.expect_file_chooser() as chooser:
            output.get_by_role("button", name="Upload").last.click()
        chooser.value.set_files({"name": name, "mimeType": "text/csv", "buffer": csv(table)})
        expect(output.get_by_role("button", name="Add", exact=False).first).to_be_enabled()

    with lab.notebook(*cells) as notebook:
        output = notebook.run(0)
        choose_files(notebook.page, output, {"train.csv": csv(train)})
        output.get_by_label("Logbook").fill(str(path))
        output.get_by_role("button", name="Open or start").click()
        expect(output.get_by_text("0 samples in 0 batches")).to_be_visible()
        upload(output, "monday.csv", days[::2])
        output.get_by_label("Claims in").select_option(label="sold_as")
        output.get_by_role("button", name="Add").dblclick()
        expect(output.get_by_text("40 samples in 1 batch")).to_be_visible()

        output = notebook.run(1)
        upload(output, "tuesday.csv", days[1::2])
        for name, words in {"Add": "80 samples in 2 batches", "Review": "Where is it?"}.items():
            output.get_by_role("button", name=name).first.click()
            expect(output.get_by_text(words)).to_be_visible()
        output.get_by_placeholder("the class's name").fill("c")
        output.get_by_role("button", name="Promote").click()
        expect(output.get_by_text("version 2 of the model")).to_be_visible()
        assert notebook.page.locator("#odd").count() == 0
    assert Logbook(path).to_frame().claim.tolist() == [*claims[::2], *claims[1::2]]
    assert lab.outside == [] and lab.errors == []
