"""Groups and assignments that come from a second file, as ``FILE:COLUMN``."""

import pandas as pd
import pyreadstat
import pytest

from simlate import InputError, read_network
from simlate.readers.second_files import column_groups, read_groups
from simlate.trial.loading import load_experiment
from simlate.trial.request import check_request

NAMES = ["ann", "bo", "cy", "di", "ed", "flo", "gus", "hal"]
Z, ROOM = [1, 0, 0, 1, 1, 0, 1, 0], list("AABBBBCC")
PEOPLE = pd.DataFrame({"id": NAMES, "z": Z, "room": ROOM, "y": range(8)})


def saved(path, frame, coding=None):
    """Write a table whose first column is plain, or numbered from 1 in the order of `coding`."""
    if coding is None:
        frame.to_csv(path.with_suffix(".csv"), index=False)
        return path.with_suffix(".csv")
    write = pyreadstat.write_sav if path.suffix == ".sav" else pyreadstat.write_dta
    name, labels = frame.columns[0], dict(enumerate(coding, 1))
    coded = frame.assign(**{name: [coding.index(x) + 1 for x in frame[name]]})
    write(coded, path, variable_value_labels={name: labels})
    return path


def loaded(units, **keys):
    return load_experiment(check_request({"units": units, **keys}))


def test_a_group_may_be_called_none(tmp_path):
    rooms = pd.Series(["None", "None", "A", "A", "NA"])
    assert column_groups("room", rooms).tolist() == [1, 1, 0, 0, -1]
    assert column_groups("room", rooms.replace("A", "7")).tolist() == [-1, -1, 0, 0, -1]
    path = saved(tmp_path / "rooms", PEOPLE.replace("A", "None"))
    assert loaded(path, strata="room").design.strata.tolist() == [2, 2, 0, 0, 0, 0, 1, 1]
    assert list(read_groups(f"{path}:room")[1].values()) == ["None", "None", *ROOM[2:]]


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
@pytest.mark.parametrize(
    ("ours", "theirs"), [(NAMES, NAMES[::-1]), (NAMES, NAMES), (NAMES, None), (None, NAMES[::-1])]
)
def test_labelled_ids_meet_by_label(tmp_path, suffix, ours, theirs):
    units = saved(tmp_path / f"units{suffix}", PEOPLE[["id", "y"]], ours)
    other = saved(tmp_path / f"other{suffix}", PEOPLE.sort_values("z"), theirs)
    data = loaded(units, z=f"{other}:z", strata=f"{other}:room")
    assert data.z.tolist() == Z
    assert data.design.strata.tolist() == [0, 0, 1, 1, 1, 1, 2, 2]


def test_a_plain_file_may_hold_the_codes_or_the_labels_under_any_heading(tmp_path):
    units = saved(tmp_path / "units.dta", PEOPLE, NAMES[::-1])
    for ids in (NAMES, range(8, 0, -1)):
        other = saved(tmp_path / "other", pd.DataFrame({"pid": ids, "room": ROOM})[::-1])
        strata = loaded(units, strata=f"{other}:room").design.strata
        assert strata.tolist() == [0, 0, 1, 1, 1, 1, 2, 2]


def test_a_code_does_not_stand_in_for_an_absent_label(tmp_path):
    units = saved(tmp_path / "units.dta", PEOPLE, NAMES)
    other = saved(tmp_path / "other.dta", PEOPLE.replace("ann", "al"), ["al", *NAMES[1:]])
    with pytest.raises(InputError, match="has no row for 1 unit"):
        loaded(units, z=f"{other}:z")
    with pytest.raises(InputError, match="gives no group for the unit 1"):
        loaded(units, clusters=f"{other}:room")


def test_labelled_groups_meet_a_network_of_names(tmp_path):
    network = read_network(pd.DataFrame({"from": NAMES[1:], "to": NAMES[:-1]}))
    other = saved(tmp_path / "other.dta", PEOPLE, NAMES[::-1])
    assert read_groups(f"{other}:room", network)[1] == dict(zip(NAMES, ROOM, strict=True))


@pytest.mark.parametrize(
    ("rooms", "column", "cause"),
    [
        (["", *ROOM[1:]], "room", "gives no group for the unit ann"),
        (["a", *ROOM[1:]], "room", "spell one group one way"),
        (ROOM, "rom", "rom names it"),
    ],
)
def test_messages_about_strata_name_no_blocks(tmp_path, rooms, column, cause):
    other = saved(tmp_path / "other", PEOPLE.assign(room=rooms))
    with pytest.raises(InputError, match=cause) as error:
        loaded(PEOPLE, strata=f"{other}:{column}")
    assert "block" not in str(error.value).replace(str(tmp_path), "")
