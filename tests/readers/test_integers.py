"""Networks of whole numbers are parsed as integers, which must change nothing but the time."""

import logging
from functools import partial

import numpy as np
import pandas as pd
import pytest

from simlate import InputError, read_network
from simlate.readers.network import read_ties
from simlate.readers.options import network_options, unit_options
from simlate.readers.source import open_source
from simlate.readers.tables import loaders
from simlate.readers.tables.conversion import numbers
from simlate.readers.tables.ids import find
from simlate.readers.ties.edges import heads_numbers

ROWS = [f"{k},{(7 * k + 3) % 40}" for k in range(40)]
ODD_IDS = ["007", "00", "1.0", "1e3", "1e+03", "+5", "-5", "-0", " 5", "5 ", '"5"', "", "NA", "5,6"]
ODD_IDS += ["\u0665", "0x10", "1_0", *map(str, (10**18, 2**63 - 1, 2**63, 2**64 + 5, 10**30))]
HEADERS = ["", "from,to\n", "a,b\n", '"to","from"\n', "# note\n\nego,alter\n", "Wave one\na,b\n"]
HEADERS += [
    "from,to\nwho,whom\n",
    "NA,NA\n",
    "a,1\n",
    ",to\n",
    "from\n",
    "from,to,\n",
    "\xe9,\xf6\n",
]
KEYS = [{"ids": "text"}, {"ids": "number"}, {"missing": [3]}, {"missing": [3], "unknown": "drop"}]
KEYS += [{"header": True}, {"header": False}, {"skip": 2}, {"offset": 1}, {"columns": [2, 1]}]
KEYS += [{"format": x} for x in ("matrix", "nominations")] + [{"split": x} for x in ";1"]


def as_integers(path):
    options = network_options({})
    is_header = partial(heads_numbers, options, None)
    table = loaders.read_delimited(open_source(path, ""), options, integers=is_header)
    return not isinstance(table.body.iloc[-1, 0], str)


@pytest.fixture
def agree(tmp_path, monkeypatch, caplog):
    """Check that both parsers give one network and log, or one error; tell if the fast one ran."""
    path = tmp_path / "edges.csv"

    def outcome(keys):
        caplog.clear()
        try:
            network = read_network(path, **keys)
        except InputError as error:
            return str(error), caplog.messages
        return network.ids, network.digest, caplog.messages

    def check(text, **keys):
        path.write_bytes(text.encode())
        with caplog.at_level(logging.INFO, "simlate"), monkeypatch.context() as patch:
            fast, used = outcome(keys), as_integers(path)
            patch.setattr(loaders, "_parse_integers", lambda *_: None)
            assert fast == outcome(keys)
        return used

    return check


@pytest.mark.parametrize("cell", ODD_IDS)
def test_an_id_that_is_not_plain_digits_is_read_as_text(agree, cell):
    for row in (f"{cell},1", f"1,{cell}"):
        assert not agree("\n".join(["from,to", *ROWS[:20], row, *ROWS[20:]]))


def test_long_ids_keep_every_digit(agree, tmp_path):
    long = [str(2**53), str(2**53 + 1), str(10**18 - 1)]
    assert agree("\n".join(["from,to", *ROWS, *(f"1,{x}" for x in long)]))
    assert list(read_network(tmp_path / "edges.csv").ids[-3:]) == long


@pytest.mark.parametrize("header", HEADERS)
def test_headers(agree, header):
    assert agree(header + "\n".join(ROWS)) == (header in [*HEADERS[:5], HEADERS[-1]])


@pytest.mark.parametrize("keys", KEYS, ids=str)
@pytest.mark.parametrize("header", HEADERS[:2])
def test_keys(agree, header, keys):
    assert agree(header + "\n".join(ROWS), **keys)


@pytest.mark.parametrize("delimiter", ",;\t| ")
def test_delimiters_and_line_ends(agree, delimiter):
    assert agree("\r\n".join(["from,to", *ROWS, "", ""]).replace(",", delimiter))
    assert not agree("\n".join(["from,to", *ROWS, "", *ROWS]).replace(",", delimiter))


@pytest.mark.parametrize("header", ["", "from,to,weight", "from,to,wave", "id,friend1,friend2"])
@pytest.mark.parametrize("third", [lambda k: k % 3, lambda k: 99 if k == 9 else 1, lambda k: k])
def test_a_third_column(agree, header, third):
    text = "\n".join([header, *(f"{row},{third(k)}" for k, row in enumerate(ROWS))])
    for keys in ({}, {"weighted": True}, {"missing": [99]}, {"group": "wave"}):
        assert agree(text, **keys)


def test_gaps_among_numbers():
    cells = pd.Series(["1.25", "", "NA", ".", "-3e2", "None", " NA"], dtype=object)
    expected = [1.25, np.nan, np.nan, np.nan, -300, np.nan, np.nan]
    for count in (6, 7):
        found = numbers(cells[:count], str, None, unit_options({}))
        np.testing.assert_array_equal(found, expected[:count])
    with pytest.raises(InputError, match="decimals or thousands"):
        numbers(pd.Series(["1.200", "", "300"]), str, None, unit_options({}))


def test_a_row_of_words_that_names_a_unit_is_a_tie(tmp_path):
    (path := tmp_path / "edges.csv").write_text("\n".join(["ann,bob", *ROWS]))
    for ids, ties in ((["ann", "bob"], 41), (["eve"], 40)):
        loaded = read_ties(path, network_options({}), [*ids, *map(str, range(40))])
        assert len(loaded.ties.source) == ties


@pytest.mark.parametrize("odd", [*ODD_IDS, "5\n6", "5\n", "\n5"])
def test_labels_meet_only_the_same_text(odd):
    plain = ["5", "0", "7", "6", "1000", "1", "16", "10"]
    for labels, among in (([odd, *plain], plain), (plain, [*plain[3:], odd]), ([odd], plain)):
        assert find(labels, among).tolist() == [
            among.index(x) if x in among else -1 for x in labels
        ]
    assert find(["7", "3", "5"], plain).tolist() == [2, -1, 0]
