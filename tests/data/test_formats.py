"""A study in every form reads back equal, and files that would exhaust memory are refused."""

import gzip
import io
import json
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import bayesweight as bw


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("trials")
    for row, values in enumerate([list(frame), *frame.to_numpy().tolist()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value)
    book.save(path)


def write_zip(frame, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/trials.json", frame.to_json(orient="records"))
        archive.writestr("__MACOSX/._trials.json", "")


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv.gz": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "zip": write_zip,
    "json": lambda frame, path: path.write_text(json.dumps({"trials": frame.to_dict("records")})),
    "columns.json": lambda frame, path: path.write_text(json.dumps(frame.to_dict("list"))),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "xls": write_xls,
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.astype({"p": "float32"}).to_stata(path, write_index=False, version=118),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path), compress=True),
    "rds": lambda frame, path: rdata.write_rds(path, frame.astype({"subject": "category"})),
    "rda": lambda frame, path: rdata.write_rda(path, {"study": frame.astype({"subject": "category"}), "n": 3}),
    "mat": lambda frame, path: savemat(path, {name: frame[name].to_numpy() for name in frame}, do_compression=True),
}
LABELS = st.sampled_from(["007", "7", "NA", "Zoë", "a, b", 'the "first"', "x;y", "被験者", "1e5", "true"])
SHARES = st.integers(0, 100).map(lambda percent: percent / 100)
ROWS = st.lists(st.tuples(LABELS, SHARES, SHARES | st.just(np.nan), st.integers(1, 2)), min_size=2, max_size=12)


@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=10)
@given(rows=ROWS, order=st.permutations(["subject", "p", "response", "block"]))
def test_a_study_reads_back_equal_and_every_row_is_kept_or_counted(tmp_path_factory, form, rows, order):
    frame = pd.DataFrame([("first", 0.25, 0.5, 1), *rows], columns=["subject", "p", "response", "block"])
    path = tmp_path_factory.mktemp("forms") / f"study.{form}"
    WRITERS[form](frame[order].astype(object).fillna("") if form == "xls" else frame[order], path)
    trials = bw.read_trials(path, where={"block": 1})
    expected = frame[(frame["block"] == 1) & frame["response"].notna()]
    assert trials.frame[list(frame)].to_numpy().tolist() == expected.to_numpy().tolist()
    assert len(trials) + sum(int(note.split()[2]) for note in trials.notes if note.startswith("Left out")) == len(frame)


def test_value_labels_count_as_text(tmp_path):
    frame = pd.DataFrame({"prize": [30.0, 40], "pick": [2.0, 1], "load": [2.0, 1]})
    labels = {"pick": {1: "safe", 2: "risky"}, "load": {1: "low", 2: "high"}}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels=labels)
    frame.astype(int).to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    columns = {"a_high": 9, "a_low": 9, "a_p": 1, "b_high": "prize", "b_p": 0.5, "b_low": 0, "chose_b": "pick"}
    for name in ("a.sav", "a.dta"):
        found = bw.read_trials(tmp_path / name, columns=columns, b_label="risky").frame
        assert list(found["chose_b"]) == [1, 0] and list(found["load"].cat.categories) == ["low", "high"]


def test_a_file_with_several_tables_asks_which(tmp_path):
    one, other = (pd.DataFrame({"p": [0.1, 0.2], "response": [0.3, last]}) for last in (0.4, 0.5))
    rdata.write_rda(tmp_path / "a.rda", {"pilot": one, "main": other})
    savemat(tmp_path / "a.mat", {"pilot": one.to_dict("list"), "main": other.to_dict("list")})
    (tmp_path / "a.json").write_text(json.dumps({"pilot": one.to_dict("records"), "main": other.to_dict("records")}))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("pilot", one.to_csv(index=False))
        archive.writestr("main", other.to_csv(index=False))
    for path in tmp_path.iterdir():
        with pytest.raises(bw.BayesweightError, match="pilot, main.*sheet="):
            bw.read_trials(path)
        assert list(bw.read_trials(path, sheet="main").frame["response"]) == [0.3, 0.5]
    assert bw.read_trials(tmp_path / "a.zip", sheet="*").subjects == ["pilot", "main"]


def test_json_with_a_record_or_a_line_a_person(tmp_path):
    trials = [{"p": p / 10, "response": {"Q0": 0.5}} for p in range(1, 6)]
    (tmp_path / "a.json").write_text(json.dumps([{"subject": name, "data": trials} for name in "ab"]))
    assert bw.read_trials(tmp_path / "a.json", columns={"response": "response.Q0"}).subjects == ["a", "b"]
    (tmp_path / "b.txt").write_text(f"{json.dumps(trials)}\n" * 3)
    with pytest.warns(bw.BayesweightWarning, match="'batch' \\(3 blocks"):
        assert len(bw.read_trials(tmp_path / "b.txt", columns={"response": "response.Q0"})) == 15


@pytest.mark.parametrize("content", [np.random.default_rng(0).bytes(999), np.arange(99.0).tobytes()])
def test_a_binary_file_is_refused(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(bw.BayesweightError, match="not a table"):
        bw.read_trials(tmp_path / "a.csv")


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_bombs_are_refused_under_a_cap_of_2_gb(tmp_path):
    piece = b"0" * 10**7
    (tmp_path / "a.gz").write_bytes(gzip.compress(piece) * 500)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "a.gz", "inner.csv.gz")
    header = io.BytesIO()
    savemat(header, {})
    packer = zlib.compressobj()
    first, later = (packer.compress(piece) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    packed = first + later * 500
    (tmp_path / "a.mat").write_bytes(header.getvalue() + np.array([15, len(packed)], "u4").tobytes() + packed)
    (tmp_path / "deep.json").write_text("[" * 10**6 + "]" * 10**6)
    (tmp_path / "deeper.json").write_text('{"a":' * 500 + "1" + "}" * 500)
    (tmp_path / "many.json.gz").write_bytes(gzip.compress(b"[" + b"[]," * 10**7 + b"[]]"))
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2); import bayesweight as bw\n"
        "for path in sys.argv[1:]:\n"
        "    try: bw.read_trials(path)\n"
        "    except bw.BayesweightError as error: print(error)"
    )
    paths = sorted(tmp_path.iterdir())
    lines = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True, check=True).stdout
    assert ["limit" in line or "too deeply" in line for line in lines.splitlines()] == [True] * len(paths)
