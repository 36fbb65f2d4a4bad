from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.errors import InputError
from policies.access_levels import Level
from policies.attributes.filters import parse_filter, select
from policies.attributes.identifier_detection import find_identifier, is_standard_attribute
from policies.attributes.participant_table import generalize_people, list_attributes, release_table
from policies.attributes.values import HIDDEN, exact_cell
from policies.engine import Decision
from policies.release_forms import RedactionSettings

person = st.fixed_dictionaries(
    {
        "age": st.integers(18, 95).map(str) | st.just(""),
        "sex": st.sampled_from(["f", "F", "m", "x"]),
        "height": st.integers(1400, 2100).map(lambda mm: f"{mm / 1000}"),
        "score": st.integers(-3, 3).map(str) | st.just("refused"),
    }
)
people = st.lists(person, min_size=5, max_size=60).map(lambda rows: dict(enumerate(rows)))


def table(rows, level=Level.REDUCED, dropped=(), guarded=(), left=(), **settings):
    decision = Decision(level, (), RedactionSettings(**settings), frozenset(dropped))
    attributes = list_attributes(rows, [])
    fixed = generalize_people(rows, attributes, lambda each: each.column_name not in guarded)
    present = {key: row for key, row in rows.items() if key not in left}
    return release_table(present, fixed, attributes, decision)


@pytest.mark.parametrize(
    ("title", "value"),
    [
        *((title, "7") for title in ["Name", "firstName", "E-Mail", "Date of birth", "ZIP code"]),
        *((title, "7") for title in ["student_id", "Prénom", "Nachname", "phone number", "DOB"]),
        *(("x", value) for value in ["a@example.org", "+44 20 7946 0958", "1990-05-17"]),
        *(
            ("x", value)
            for value in ["8-Mar", "12-Mar-1984", "12MAR1984", "1984年3月12日", "Dr Li"]
        ),
        *(("x", value) for value in ["17.5.90", "17 May 1990", "May 17, 1990", "CB2 1TN"]),
        *(("x", value) for value in ["00:04:79:00:0c:2a", "192.0.2.7", "48.1371, 11.5754"]),
        *(("x", value) for value in ["sister of p07", "Jane Doe", "came late after a long shift"]),
    ],
)
def test_direct_identifiers_are_found(title, value):
    assert find_identifier(title, [value], ["P07"])


@pytest.mark.parametrize(
    ("title", "values", "plain"),
    [
        ("Age (years)", ["23", "n/a"], True),
        ("height_cm", ["171,5", "180"], True),
        ("Sex", ["Female", "m"], True),
        ("BMI", ["22.857142857142858"], True),
        ("age", ["23", "secret"], False),
        ("sex assigned at birth", ["f"], False),
        ("wears headphones", ["yes"], False),
        ("Phone position", ["pocket"], False),
        ("Contact lenses", ["no"], False),
        ("Ethnicity", ["White British", "Black African"], False),
        ("sport", ["2 marathons"], False),
        ("diagnosis", ["bruxism", "none"], False),
    ],
)
def test_other_columns_are_kept_and_only_usual_ones_need_no_confirming(title, values, plain):
    assert not find_identifier(title, values, ["P07", "1"])
    assert is_standard_attribute(title, values) is plain


@given(people, st.integers(5, 8), st.sets(st.integers(0, 4)))
def test_every_group_is_large_enough_and_every_cell_is_true(rows, size, left):
    released = table(rows, left=left, group_size=size)
    if len(rows) - len(left) < size:
        assert released is None
        return
    texts = Counter(tuple(cell.text for cell in row) for row in released.rows.values())
    assert min(texts.values()) >= size
    assert released.smallest_group == min(texts.values())
    for key, cells in released.rows.items():
        for title, cell in zip(released.form.channels, cells, strict=True):
            true = exact_cell(rows[key][title])
            if cell.low is None:
                assert cell == HIDDEN or cell.text.casefold() == true.text.casefold()
            else:
                assert cell.low == true.low or cell.low <= true.low < cell.high


@given(people)
def test_a_table_without_a_guarded_column_is_part_of_the_one_with_it(rows):
    guarded = ["participants.score"]
    with_it, without = table(rows, guarded=guarded), table(rows, dropped=guarded, guarded=guarded)
    assert {key: (a, h, s) for key, (a, h, _, s) in with_it.rows.items()} == without.rows
    other_scores = {key: row | {"score": "1"} for key, row in rows.items()}
    assert table(other_scores, dropped=guarded, guarded=guarded).rows == without.rows


@given(people, st.integers(5, 8), st.sets(st.integers(0, 4)))
def test_a_later_or_stricter_table_tells_no_more_than_the_first(rows, size, left):
    first, later = table(rows), table(rows, left=left, group_size=size)
    for key, cells in later.rows.items() if later else ():
        for was, now in zip(first.rows[key], cells, strict=True):
            wider = None not in (was.low, now.low) and now.low <= was.low and was.high <= now.high
            assert now == HIDDEN or wider or now.text.casefold() == was.text.casefold()


def test_exact_values_keep_their_spelling():
    rows = {0: {"steps": "10,500"}, 1: {"steps": "1,5"}}
    cells = [row[0] for row in table(rows, Level.FULL).rows.values()]
    assert [(cell.text, cell.low) for cell in cells] == [("10,500", None), ("1,5", 1.5)]


def test_generalizing_keeps_what_it_can():
    rows = {n: {"age": str(21 + 2 * n), "sex": "fm"[n % 2]} for n in range(20)}
    assert {tuple(cell.text for cell in row) for row in table(rows).rows.values()} == {
        (ages, sex) for ages in ("20 to under 40", "40 to under 60") for sex in "fm"
    }
    assert table(rows, Level.FULL).smallest_group == 1
    assert table(rows, Level.FEATURES) is None


def test_a_filter_sees_only_the_generalized_table():
    rows = {n: {"age": str(21 + 2 * n), "sex": "fm"[n % 2]} for n in range(20)}

    def count(level, *filters):
        return len(select(table(rows, level), list(map(parse_filter, filters))).rows)

    assert [count(Level.REDUCED, f"age<{limit}") for limit in (22, 39, 40, 59)] == [0, 0, 10, 10]
    assert count(Level.REDUCED, "age = 21") == count(Level.REDUCED, "age>40") == 0
    assert count(Level.REDUCED, "Age >= 40", "sex=F") == 5
    assert [count(Level.FULL, f"age{sign}23") for sign in ("<", "<=", "=", "!=")] == [1, 2, 1, 19]


@pytest.mark.parametrize("text", ["age", "age=>3", "<3", "sex>f", "1<age<3"])
def test_an_unclear_filter_is_refused(text):
    with pytest.raises(InputError, match="filter"):
        parse_filter(text)
