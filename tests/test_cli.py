import errno
import os
import re
import signal
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import openpyxl
import pandas as pd
import pytest
from batches import QUICK, blobs
from scipy.stats import false_discovery_control

import brand_nb
from brand_nb import Brand, cli, load, read_table
from brand_nb.jobs.job import Job, job_for

FIXTURES = Path(__file__).parent / "fixtures" / "version_1"
SHORT = "--label kind --seed 0 --draws 200 --burn-in 150 --chains 2"
MARKUP, FORMULA = '</text><script>x</script><b id="a">', "=1+1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y, Y, _ = blobs()
    X.assign(kind=y).to_csv("train.csv", index=False)
    Y.to_csv("test.csv", index=False, sep=";", decimal=",")


@pytest.fixture
def command(capsys):
    def run(line):
        try:
            status = cli.main(line.split())
        except SystemExit as end:
            status = end.code
        return status, *capsys.readouterr()

    return run


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)

    def setting(self, name):
        return self.texts[self.texts.index(name) + 1]


def test_detect_gives_what_the_library_gives(command):
    status, out, err = command(
        f"detect train.csv test.csv {SHORT} --eta 0.9 --kernel student --threshold 0.7"
        " -o rows.parquet --save result --save-model model --checkpoint run"
    )
    model = Brand(eta=0.9, kernel="student", random_state=0).fit(*read_table("train.csv", "kind"))
    result = model.detect(read_table("test.csv")[0], **QUICK).relabel(threshold=0.7)
    assert status == 0 and out == f"{result}\n\nSeed: 0\n" and "Read 80 samples" in err
    assert "Wrote rows.parquet." in err
    assert pd.read_parquet("rows.parquet").to_dict() == result.to_frame().to_dict()
    assert load("result").to_frame().equals(result.to_frame()) and Path("run").exists()
    assert load("result")._answers.labelling.threshold == 0.7 and repr(load("model")) == repr(model)


@pytest.mark.parametrize("model", ["", "--kernel gaussian --calibrate yes"])
def test_a_rate_decides_the_table_and_is_stated_in_the_report(model, command):
    report = "" if model else "--report r.html"
    status, out, _ = command(
        f"detect train.csv test.csv {SHORT} {model} --fdr 0.2 -o rows.csv --save r {report}"
    )
    result, table = load("r"), pd.read_csv("rows.csv")
    assert status == 0 and "at a false discovery rate of 0.2." in " ".join(out.split())
    assert table.is_novel.tolist() == (false_discovery_control(table.p_value) <= 0.2).tolist()
    assert table.is_novel[60:].all() and (table.nearest_class == result.nearest_class).all()
    assert table.model_probability.to_numpy() == pytest.approx(result.model_probability)
    if report:
        page = Page("r.html")
        text = " ".join(page.texts)
        assert page.setting("fdr") == "0.2" and "threshold" not in page.texts
        assert page.setting("calibrate") == "auto" and "Calibration is on." in text
        assert "by their p-values, at a false discovery rate of 0.2" in text
        assert "posterior is model_probability" in text and "Dashed: the cut." in text


def test_calibrate_no_gives_the_plain_posterior(command):
    assert command(f"detect train.csv test.csv {SHORT} --calibrate no --save r")[0] == 0
    result = load("r")
    assert (result.novelty_probability == result.model_probability).all()
    assert not hasattr(result, "p_value")


def test_a_rate_out_of_reach_is_a_warning(command):
    status, out, err = command(f"detect train.csv test.csv {SHORT} -q --fdr 0.001")
    assert status == 0 and "Novel: 0 of 80" in out
    assert re.fullmatch("warning: The training set is too small .* training rows.\n", err)


def test_curves_and_a_batch_with_labels(command):
    X, y, Y, truth = blobs(p=12)
    for name, table, labels in (("train.csv", X, y), ("test.csv", Y, truth)):
        table.set_axis(range(400, 424, 2), axis=1).assign(kind=labels).to_csv(name, index=False)
    status, out, err = command(
        f"detect train.csv test.csv {SHORT} -q --curves --noise independent --n-basis 12 --save r"
    )
    assert (status, err) == (0, "") and re.search(r"Against the labels.*\nnew +0 +0 +20", out, re.S)
    assert (
        load("r")._answers.settings["n_basis"] == 12 and load("r")._answers.batch.columns[-1] == 422
    )


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("train.csv test.csv", 2, "required: --label"),
        ("train.csv test.csv --label kind --kernel t", 2, "--kernel: invalid choice"),
        ("absent.csv test.csv --label kind", 1, "absent.csv: No such file"),
        ("train.csv test.csv --label sort", 1, "--label 'sort' is not among the columns"),
        ("train.csv test.csv --label kind --header-line 999", 1, "--header-line 999 is"),
        ("marks.csv test.csv --label kind", 1, "--decimal '.' or --decimal ','"),
        ("train.csv test.csv --label kind --noise independent", 1, "--noise needs --curves"),
        ("train.csv test.csv --label kind --threshold 1", 1, "--threshold must be"),
        ("train.csv test.csv --label kind --fdr 5", 1, "--fdr must be a rate"),
        ("train.csv test.csv --label kind --fdr nan", 1, "--fdr must be a rate"),
        ("train.csv test.csv --label kind --fdr 0.1 --threshold 0.5", 2, "not allowed with"),
        ("train.csv test.csv --label kind --fdr 0.1 --calibrate no", 1, "but --calibrate no gives"),
        ("train.csv test.csv --label kind --fdr 0.1 --kernel student", 1, "but --kernel student"),
        ("train.csv test.csv --label kind --fdr .1 --curves --noise independent", 1, "but --noise"),
        ("train.csv test.csv --label kind --group oil", 1, "--group 'oil' is not among"),
        ("train.csv test.csv --label kind --group kind", 1, "'kind' cannot hold both"),
        (
            "train.csv test.csv --label kind --references qc",
            1,
            "test.csv: --references 'qc' is not",
        ),
        ("train.csv test.csv --label kind --samples s.csv", 1, "--samples needs --group"),
        ("train.csv test.csv --label kind -o rows.doc", 1, "end the name in .csv"),
        ("train.csv test.csv --label kind --report absent/r.html", 1, "folder .* does not exist"),
        ("train.csv test.csv --label kind -o ./test.csv", 1, "would overwrite TEST"),
        ("train.csv test.csv --label kind --save link.csv", 1, "would overwrite TRAIN"),
        ("train.csv test.csv --label kind --save a --checkpoint a", 1, "would overwrite --save"),
    ],
)
def test_a_mistake_is_one_line_before_any_computing(line, status, message, command, monkeypatch):
    Path("link.csv").hardlink_to("train.csv")
    Path("marks.csv").write_text("kind\tx\ty\na\t1,234\t2,345\nb\t3,456\t4,567\n")
    monkeypatch.setattr(Brand, "fit", lambda *_: pytest.fail("It began to compute."))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    found, out, err = command(f"detect {line}")
    assert (found, out) == (status, "") and re.fullmatch(f"error: .*{message}.*\n", err)
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("--compare-preprocessing", 1, "--compare-preprocessing needs --curves"),
        ("--report train.csv", 1, "would overwrite TRAIN"),
        ("--references qc", 2, "unrecognized arguments"),
    ],
)
def test_a_mistake_in_validate_is_one_line(line, status, message, command, monkeypatch):
    monkeypatch.setattr(Brand, "fit", lambda *_: pytest.fail("It began to compute."))
    found, out, err = command(f"validate train.csv --label kind {line}")
    assert (found, out) == (status, "") and re.fullmatch(f"error: .*{message}.*\n", err)


def write_replicates(names="{}"):
    """Two scans of each sample. The batch has 5 of each class, and 4 new ones."""
    X, y, Y, _ = blobs(train=10, known=5, novel=4)
    rng = np.random.default_rng(0)
    for path, table in (("train.csv", X.assign(kind=y)), ("test.csv", Y)):
        scans = table.loc[table.index.repeat(2)]
        scans[Y.columns] += 0.1 * rng.normal(size=(len(scans), 4))
        scans.assign(vial=scans.index.map(names.format)).to_csv(path, index=False)


def test_validate_gives_what_the_library_gives(command):
    write_replicates()
    status, out, err = command(
        "validate train.csv --label kind --group vial --seed 3 -o rates.parquet --report r.html"
    )
    X, y = read_table("train.csv", "kind", ignore="vial")
    validation = Brand(random_state=3).fit(X, y, np.arange(40) // 2).validate(progress=False)
    assert (status, out) == (0, f"{validation}\n") and "'vial' holds 20 groups" in err
    rates = pd.read_parquet("rates.parquet").select_dtypes("number")
    assert rates.to_dict() == validation.to_frame().select_dtypes("number").to_dict()
    page = Page("r.html")
    assert "Validation on the training set" in page.texts and page.setting("random_state") == "3"


def test_groups_give_answers_per_sample_and_the_report_has_the_validation(command):
    write_replicates("=" + MARKUP + "{}")
    status, out, _ = command(
        f"detect train.csv test.csv {SHORT} -q --group -1 --validate -o rows.csv"
        " --samples samples.xlsx --report r.html"
    )
    names = [f"={MARKUP}{number}" for number in range(14)]
    samples = pd.read_excel("samples.xlsx", index_col="sample")
    assert status == 0 and samples.index.tolist() == names and (samples.scans == 2).all()
    assert samples.label.tolist() == ["a"] * 5 + ["b"] * 5 + ["novel 1"] * 4
    assert pd.read_csv("rows.csv")["sample"].nunique() == 14
    assert names[13] in out and names[0] not in out and "5 folds of 20 groups" in out
    page = Page("r.html")
    assert {*names, "Validation on the training set"} <= {*page.texts} and "script" not in page.tags
    assert page.setting("min_group_size (samples)").isdigit()
    assert re.search(r"draws have 1 novel cluster of at least \d samples", " ".join(page.texts))


def test_a_batch_may_lack_the_group_column(command):
    write_replicates()
    pd.read_csv("test.csv").drop(columns="vial").to_csv("test.csv", index=False)
    line = f"detect train.csv test.csv {SHORT} --group vial"
    status, out, _ = command(line)
    assert status == 0 and "look like replicates of 14 samples" in out
    status, _, err = command(f"{line} --samples s.csv")
    assert status == 1 and "needs --group, with its column in test.csv" in err


def test_ctrl_c_in_the_validation_does_not_cost_the_answers(command, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Job, "validate", interrupt)
    status, out, _ = command(f"detect train.csv test.csv {SHORT} --validate -o rows.csv")
    assert status == 130 and "Novel: " in out and len(pd.read_csv("rows.csv")) == 80


@pytest.mark.parametrize("column", ["qc", "kind"])
def test_references_remove_a_shift(column, command):
    _, _, Y, truth = blobs()
    known = np.where((np.arange(80) % 30 < 4) & (truth != "new"), truth, None)
    shift = np.array([5.0, -5, 5, -5])
    (Y + shift).assign(**{column: known}).to_csv("test.csv", index=False)
    report = "--report r.html" * (column == "qc")
    status, out, _ = command(
        f"detect train.csv test.csv {SHORT} --references {column} --save r {report}"
    )
    result = load("r")
    assert status == 0 and result.shift.to_numpy() == pytest.approx(shift, abs=0.7)
    assert np.mean(result.is_novel == (truth == "new")) > 0.95 and "Against the labels" not in out
    assert not report or "The shift that was removed" in Page("r.html").texts


def test_one_failed_output_does_not_cost_the_others(command, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(brand_nb.Result, "save", full)
    status, out, err = command(f"detect train.csv test.csv {SHORT} -q --save r -o rows.csv")
    assert status == 1 and re.fullmatch("error: --save r was not written.*No space.*\n", err)
    assert "Novel: " in out and len(pd.read_csv("rows.csv")) == 80


def test_ctrl_c_writes_the_draws_so_far(command, monkeypatch):
    def interrupt(driver, *_):
        monkeypatch.setattr(brand_nb.run, "follow", follow)
        driver.snapshot()
        raise KeyboardInterrupt

    follow = brand_nb.run.follow
    monkeypatch.setattr(brand_nb.run, "follow", interrupt)
    status, _, err = command("detect train.csv test.csv --label kind --draws 1000000000 --save r")
    assert status == 130 and "warning: Interrupted." in err and len(load("r").labels) == 80


def test_users_text_stays_text_in_the_report_and_the_spreadsheet(command):
    X, y, Y, _ = blobs()
    X, Y = (table.rename(columns={"x0": MARKUP}) for table in (X, Y))
    Y.iloc[0] = 500
    X.assign(kind=np.where(y == "a", FORMULA, MARKUP)).to_csv("train.csv", index=False)
    Y.rename(index=lambda row: f"{MARKUP}{row}").to_csv("test.csv", index_label="sample")
    assert command(f"detect train.csv test.csv {SHORT} -o rows.xlsx --report r.html")[0] == 0

    cells = [cell for row in openpyxl.load_workbook("rows.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells if cell.value == FORMULA} == {"s"}
    page = Page("r.html")
    assert not {"script", "b", "link", "iframe", "a"} & set(page.tags)
    assert not [v for k, v in page.attributes if k.endswith(("src", "href")) and v[:5] != "data:"]
    assert {MARKUP, f"{MARKUP}0", FORMULA, "Diagnostics"} <= set(page.texts)
    assert page.tags.count("figure") == 3 and page.setting("seed (random_state)") == "0"
    assert page.setting("brand_nb version") == cli.installed_version()
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))


@pytest.mark.parametrize(("name", "figures"), [("pointwise", 3), ("variational", 2)])
def test_a_loaded_result_makes_a_report(name, figures):
    brand_nb.report(load(FIXTURES / f"{name}_result.brand"), "r.html")
    page = Page("r.html")
    assert page.tags.count("figure") == figures and page.setting("seed (random_state)") == "3"
    text = " ".join(page.texts)
    assert "Calibration is off." in text and f"is above {page.setting('threshold')}." in text


@pytest.mark.parametrize(("name", "last"), [("detect", "meat"), ("validate", "origin")])
def test_help_has_examples_that_parse(name, last, command):
    status, out, _ = command(f"{name} --help")
    examples = re.findall(r"^  brand-nb (.*)", out, re.M)
    labels = [cli.parser().parse_args(line.split()).label for line in examples]
    assert status == 0 and labels == ["species", last]


def test_demo_finds_the_hidden_cultivar(command):
    status, out, _ = command("demo")
    assert status == 0 and "novel 1" in out
    assert float(re.search(r"Accuracy: ([\d.]+)%", out)[1]) > 90


def test_lab_opens_a_copy_of_the_tour_and_keeps_the_users_changes(command, monkeypatch):
    started = []
    server = SimpleNamespace(wait=lambda: 0)
    monkeypatch.setattr(cli.subprocess, "Popen", lambda words: started.append(words) or server)
    copy = Path("brand_nb_tour.ipynb")
    assert command("lab --no-browser")[0] == 0
    hers, ours = (nbformat.read(path, 4).cells for path in (copy, cli.tour()))
    assert [cell.source for cell in hers] == [cell.source for cell in ours]
    assert any(c.get("outputs") for c in ours) and not any(c.get("outputs") for c in hers)
    assert started[0][1:] == ["-m", "jupyterlab", copy.name, "--no-browser"]
    copy.write_text("mine")
    assert command("lab")[0] == 0 and copy.read_text() == "mine"

    monkeypatch.setattr(cli, "find_spec", lambda _: None)
    status, _, err = command("lab")
    assert status == 1 and "pip install jupyterlab" in err


def test_ending_lab_ends_its_server(command, monkeypatch):
    ended, before = [], signal.getsignal(signal.SIGTERM)

    def wait():
        signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None)
        return 0

    server = SimpleNamespace(wait=wait, terminate=lambda: ended.append(True))
    monkeypatch.setattr(cli.subprocess, "Popen", lambda _: server)
    assert command("lab")[0] == 0 and ended and signal.getsignal(signal.SIGTERM) == before


def test_a_column_to_ignore_need_only_be_in_training(command):
    pd.read_csv("train.csv").assign(price=1.5).iloc[:, ::-1].to_csv("train.csv", index=False)
    for column in ("price", 0):
        status, out, err = command(f"detect train.csv test.csv {SHORT} -q --ignore {column}")
        assert (status, err) == (0, "") and "Novel: 20 of 80" in out


def test_one_workbook_holds_both_tables(command):
    X, y, Y, _ = blobs()
    with pd.ExcelWriter("both.xlsx") as book:
        Y.to_excel(book, sheet_name="new", index=False)
        X.assign(kind=y).to_excel(book, sheet_name="known", index=False)
    line = f"detect both.xlsx both.xlsx {SHORT} --sheet known"
    status, _, err = command(line)
    assert status == 1 and "with --test-sheet; the other sheets are 'new'" in err
    status, out, _ = command(f"{line} --test-sheet new")
    assert status == 0 and "Novel: 20 of 80" in out


@pytest.mark.parametrize("form", ["long", "folders"])
def test_spectra_need_no_flag(form, command):
    X, y, Y, _ = blobs(p=12)
    grid = np.arange(400.0, 424, 2)
    for name, table, classes in (("train", X, y), ("test", Y, ["today"] * len(Y))):
        wide = table.set_axis(grid, axis=1).assign(kind=classes).reset_index(names="sample")
        long = wide.melt(["sample", "kind"], var_name="wavelength")
        if form == "long":
            long.drop(columns=["kind"] * (name == "test")).to_csv(name, index=False)
        for (sample, kind), rows in long.groupby(["sample", "kind"]) if form == "folders" else []:
            Path(name, kind).mkdir(parents=True, exist_ok=True)
            rows.iloc[:, 2:].to_csv(Path(name, kind, f"{sample}.csv"), index=False)
    status, out, _ = command(f"detect train test {SHORT} --noise correlated --save r")
    assert status == 0 and "Against the labels" not in out
    assert load("r").is_novel[60:].all() and list(load("r")._answers.batch.columns) == list(grid)


@pytest.mark.parametrize(("flag", "kept"), [("", ["colour"]), ("x1 colour", ["x1", "colour"])])
def test_categorical_keeps_columns_in_both_files(flag, kept):
    for path, table in zip(("train.csv", "test.csv"), blobs()[::2], strict=True):
        table = table.assign(x1=table.x1.round(), colour=np.resize(["red", "green"], len(table)))
        table.assign(kind="a").to_csv(path, index=False)
    line = f"detect train.csv test.csv --label kind --categorical {flag}"
    options = cli.parser().parse_args(line.split())
    job = job_for(vars(options), options.train, options.test)
    for reading in (job.training, job.batch):
        assert list(reading.X.select_dtypes("category")) == kept


def refuse(monkeypatch, function, name):
    """What Windows does to `os.open` or `os.replace` while Excel has the file open."""
    allowed = getattr(os, function)

    def refused(*arguments, **options):
        if any(Path(str(argument)).name == name for argument in arguments):
            raise PermissionError(errno.EACCES, "Permission denied")
        return allowed(*arguments, **options)

    monkeypatch.setattr(os, function, refused)


def test_an_output_that_is_open_in_excel_stops_the_run_before_it_starts(command, monkeypatch):
    Path("rows.xlsx").write_text("earlier")
    refuse(monkeypatch, "open", "rows.xlsx")
    monkeypatch.setattr(Brand, "fit", lambda *_: pytest.fail("It began to compute."))
    status, _, err = command(f"detect train.csv test.csv {SHORT} -o rows.xlsx")
    assert status == 1 and re.fullmatch(r"error: rows\.xlsx: .* Excel\. Close it\.\n", err)


def test_an_output_that_is_opened_during_the_run_is_kept_beside_it(command, monkeypatch):
    for name in ("rows.csv", "rows (2).csv"):
        Path(name).write_text("earlier")
    refuse(monkeypatch, "replace", "rows.csv")
    status, out, err = command(f"detect train.csv test.csv {SHORT} -q -o rows.csv")
    assert status == 1 and "Novel: " in out and "rows (3).csv" in err
    assert len(pd.read_csv("rows (3).csv")) == 80
    assert Path("rows.csv").read_text() == Path("rows (2).csv").read_text() == "earlier"


def deliver(rows, claims, name="delivery.csv", **options):
    blobs()[2].iloc[rows].assign(sold_as=claims).to_csv(name, index=False, **options)


def test_check_exits_by_its_answers(command):
    status, out, _ = command("fit train.csv --label kind -o model")
    assert status == 0 and "2 classes: 'a', 'b'" in out
    deliver([0, 30], ["a", None])
    assert command("check model delivery.csv --claimed sold_as")[0] == 0
    deliver([0, 30, 70], ["a", "a", "b"])
    status, out, _ = command("check model delivery.csv --claimed sold_as -o a.csv --report a.html")
    assert status == 1 and "Failed: 2 of 3" in out
    expected = load("model").check(blobs()[2].iloc[[0, 30, 70]], [*"aab"]).to_frame()
    assert np.allclose(pd.read_csv("a.csv").p_value, expected.p_value)
    page = Page("a.html")
    files = [page.setting(f"File of the {role}") for role in ("training set", "samples", "model")]
    assert files == ["train.csv", "delivery.csv", "model"]
    assert command("check model delivery.csv --claimed sold_as --alpha 1e-12")[0] == 0
    assert "Without --claimed" in command("check model delivery.csv")[2]
    deliver([0, 1], ["b", "b"])
    assert [command(f"check model delivery.csv --claimed {c}")[0] for c in "ab"] == [0, 1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("model delivery.csv --claimed sold_as", "'c' for row 1 is not a known class"),
        ("model delivery.csv --claimed sold", "sold"),
        ("model delivery.csv --group jar", "no column 'jar'"),
        ("model delivery.csv --alpha 5", "--alpha must be"),
        ("model delivery.csv -o delivery.csv", "would overwrite BATCH"),
        ("model absent.csv", "No such file"),
        ("absent delivery.csv", "No such file"),
        ("train.csv delivery.csv", "brand-nb fit"),
        (f"{FIXTURES}/table_result.brand delivery.csv", "not a saved model"),
        ("model model", "error"),
        ("delivery.csv model", "swapped"),
        ("model delivery.csv --report a.pdf", "writes HTML"),
    ],
)
def test_an_error_of_check_is_not_a_failed_sample(command, line, message):
    command("fit train.csv --label kind -o model")
    deliver([0, 30], ["a", "c"])
    status, out, err = command(f"check {line}")
    assert status == 2 and not out and message in err and "Traceback" not in err


def test_a_crash_of_check_is_not_a_failed_sample(command, monkeypatch):
    command("fit train.csv --label kind -o model")
    monkeypatch.setattr(Brand, "check", lambda *_, **__: 1 / 0)
    assert command("check model test.csv")[0] == 2


def test_a_model_remembers_how_its_file_was_read(command):
    X, y, Y, _ = blobs()
    train, batch = (
        X.assign(Öl=y, jar=X.index // 2, weight=1.5),
        Y.assign(jar=Y.index // 2, weight=9),
    )
    for name, table in {"train.csv": train, "test.csv": batch.assign(Öl="a")}.items():
        Path(name).write_bytes(table.to_csv(index=False).encode("cp850"))
    flags = "--label Öl --group jar --ignore weight --encoding cp850"
    command(f"fit train.csv {flags} -o model")
    assert command("check model test.csv --claimed Öl -o a.csv")[0] == 1
    assert pd.read_csv("a.csv").scans.tolist() == [2] * 40
    run = SHORT.removeprefix("--label kind")
    direct = command(f"detect train.csv test.csv {flags} {run}")
    assert command(f"detect model test.csv {run}")[:2] == direct[:2] and direct[0] == 0
    assert "--eta cannot change a saved model" in command("detect model test.csv --eta 0.9")[2]
    status, out, _ = command("validate model --seed 0")
    assert status == 0 and "folds of 50 groups" in out and "sensitivity" in out


def test_spectra_claim_by_their_folders_and_an_older_model_checks(command):
    from test_form import spectra_files

    for name, content in spectra_files(["beef", "pork"] * 12 + ["horse"]).items():
        is_sold = name[-6:-4] in ("22", "23", "24")
        path = Path("sold/beef" if is_sold else f"known/{name[:4]}") / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    command("fit known --label folder -o model")
    assert command("check model sold --claimed folder -o a.csv")[0] == 1
    answers = pd.read_csv("a.csv", index_col=0).answer.to_dict()
    assert answers == {"beef_22": "pass", "horse_24": "fail", "pork_23": "fail"}
    from saved_files import tables

    tables(12, np.arange(12) * 2.5)[2][:20].to_csv("curves.csv", index=False)
    assert "Failed: 8 of 20" in command(f"check {FIXTURES}/curves_model.brand curves.csv")[1]


def test_fit_points_out_a_forgotten_flag(command):
    X, y, *_ = blobs(p=12)
    X.set_axis(range(400, 424, 2), axis=1).assign(kind=y).to_csv("spectra.csv", index=False)
    assert "give --curves" in command("fit spectra.csv --label kind -o model")[2]
    scans = X.loc[X.index.repeat(3)] + np.random.default_rng(0).normal(0, 0.05, (300, 12))
    scans.assign(kind=y.repeat(3), jar=scans.index * 7 % 101).to_csv("scans.csv", index=False)
    err = command("fit scans.csv --label kind -o model")[2]
    assert "with --group. Column 'jar' may name the samples" in err and "--curves" not in err


def test_check_compiles_nothing(command, tmp_path):
    command("fit train.csv --label kind -o model")
    code = "import sys; from brand_nb.cli import main; sys.exit(main())"
    line = [sys.executable, "-c", code, "check", "model", "test.csv", "--report", "a.html"]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(line, env=variables, capture_output=True, text=True)
    assert done.returncode == 1 and "Failed" in done.stdout, done.stderr
    assert not [*tmp_path.rglob("*.nb[ic]")]
