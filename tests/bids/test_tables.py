import codecs

import numpy as np
import pytest

from eegfmri_app.bids import tables
from eegfmri_app.bids.tables import read_cells, read_table
from eegfmri_app.errors import DataError, MissingInputError

TIDY = "onset\tduration\ttrial_type\n2.148\t1.25\tgo left\n1200.5\tn/a\tµ\n"
SAVED = {
    "tidy": TIDY.encode(),
    "bom and crlf": codecs.BOM_UTF8 + TIDY.replace("\n", "\r\n").encode(),
    "old mac": TIDY.replace("\n", "\r").encode(),
    "utf-16": TIDY.encode("utf-16"),
    "utf-16 unmarked": TIDY.encode("utf-16-be"),
    "utf-32": TIDY.encode("utf-32"),
    "windows": TIDY.encode("cp1252"),
    "commas": TIDY.replace("\t", ",").encode(),
    "german excel": ("sep=;\n" + TIDY.replace("\t", ";").replace(".", ",")).encode(),
    "spaces": TIDY.replace("go left", '"go left"').replace("\t", "   ").encode(),
    "title": ("Onset, duration of run 1\t\t\n\n" + TIDY).encode(),
    "empty rows": TIDY.replace("\n", "\t\n\t\t\n\n").encode(),
    "header case": TIDY.replace("onset", " ONSET").replace("trial_type", "Trial Type").encode(),
    "known word in another name": TIDY.replace("type\n", "type\tcue value\n").encode(),
    "thousands": TIDY.replace("1200.5", "1,200.5").encode(),
    "full-width": TIDY.replace("2.148", "２．１４８").replace(" ", "\xa0").encode(),
    "missing": TIDY.replace("n/a", "NaN").encode(),
    "line break in a cell": TIDY.replace("go left", '"go\nleft"').encode(),
    "repeated header": (TIDY + TIDY.split("\n")[0]).encode(),
}


def cells(tmp_path, content):
    path = tmp_path / "events.tsv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_cells(path, ("onset",), ("duration", "trial_type", "value"))


@pytest.mark.parametrize("form", SAVED)
def test_the_way_a_table_was_saved_changes_nothing(tmp_path, form):
    table = cells(tmp_path, SAVED[form])
    np.testing.assert_array_equal(table.numbers("onset"), [2.148, 1200.5])
    np.testing.assert_array_equal(table.numbers("duration"), [1.25, np.nan])
    assert table.text("trial_type") == ["go left", "µ"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("onset\tduration\n2,148\t1\n", r"line 2: onset '2,148' could be 2\.148 or 2148"),
        ("onset\tduration\n2.5\t1\n3,5\t1\n", r"line 3: .*other rows have a decimal point"),
        ("onset,duration\n2,5,1\n", "line 2: 3 cells, separated by commas"),
        ("onset\tduration\n\n2 s\t1\n", "line 3: onset is '2 s'"),
        ("onset\tduration\ninf\t1\n", "line 2: onset is 'inf'"),
        ("onset\tOnset\n1\t2\n", "two columns are called 'onset'"),
        ("start\tduration\n1\t2\n", "needs a header with the columns onset"),
        (b"PK\x03\x04...", "is a spreadsheet"),
        ("\n", "it is empty"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        cells(tmp_path, content).numbers("onset")


def test_a_stray_quote_swallows_no_rows(tmp_path):
    table = cells(tmp_path, 'onset\ttrial_type\n1\t"a\n2\tb\n3\tc"\n4\tNA\n')
    assert table.text("trial_type") == ['"a', "b", 'c"', "NA"]


def test_a_guessed_code_page_is_reported(tmp_path, caplog):
    table = cells(tmp_path, "onset\ttrial_type\n1\tété\n".encode("latin-1"))
    assert table.text("trial_type") == ["été"]
    assert "Windows-1252: line 2" in caplog.text


def test_one_stray_byte_spoils_no_other_letter(tmp_path):
    assert cells(tmp_path, "onset\ttrial_type\n1\tö".encode() + b"\xe9").text("trial_type") == [
        "öé"
    ]


def test_read_table_gives_numbers_their_type(tmp_path):
    (path := tmp_path / "t.csv").write_text("My regions\nindex;size;name\n1;0,5;a\n2;n/a;7\n")
    table = read_table(path)
    assert table["index"].tolist() == [1, 2] and table["index"].dtype.kind == "i"
    np.testing.assert_array_equal(table["size"], [0.5, np.nan])
    assert table["name"].tolist() == ["a", "7"]


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "t.tsv").open("wb") as file:
        file.truncate((tables.TABLE_MB + 1) * 2**20)
    with pytest.raises(DataError, match="129 MB; the limit is 128"):
        read_table(path)


def test_a_link_without_content_says_how_to_fetch_it(tmp_path):
    (path := tmp_path / "t.tsv").symlink_to(".git/annex/objects/t.tsv")
    with pytest.raises(MissingInputError, match="datalad get"):
        read_table(path)
