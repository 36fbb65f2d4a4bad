from collections import Counter, defaultdict

from hypothesis import given
from hypothesis import strategies as st

from policies.access_levels import Level
from policies.attributes.carried_groups import PublishedTable, carry_forward, regroup
from policies.attributes.participant_table import generalize_people, list_attributes, release_table
from policies.attributes.values import HIDDEN, exact_cell
from policies.engine import Decision

COLUMNS = {
    "age": lambda rng: str(rng.randint(18, 80)),
    "sex": lambda rng: rng.choice("ffmmx"),
    "score": lambda rng: rng.choice(["", "1", "2", "2.5", "3", "4", "5"]),
}
AGES = {str(n): {"age": str(21 + 3 * n), "sex": "f"} for n in range(12)}


@st.composite
def histories(draw):
    """Studies of one population, where people, values and columns come and go."""
    rng = draw(st.randoms(use_true_random=True))
    size = draw(st.integers(5, 40))
    population = {str(n): {t: make(rng) for t, make in COLUMNS.items()} for n in range(size)}
    studies = []
    for _ in range(draw(st.integers(2, 5))):
        for _ in range(draw(st.integers(0, 2))):
            title = rng.choice(list(COLUMNS))
            population[str(rng.randrange(size))][title] = COLUMNS[title](rng)
        share = draw(st.sampled_from([1, 0.9, 0.6, 0.3]))
        kept = draw(st.lists(st.sampled_from(list(COLUMNS)), min_size=1, unique=True))
        titles = {title: draw(st.sampled_from([title, title, title.upper()])) for title in kept}
        present = {key: own for key, own in population.items() if rng.random() < share}
        studies.append(
            {key: {new: own[old] for old, new in titles.items()} for key, own in present.items()}
        )
    return studies


def is_plain(attribute):
    return attribute.plain


def publish(*studies):
    tables = []
    for people in studies:
        rows = carry_forward(people, list_attributes(people, []), is_plain, tables)
        tables.append(PublishedTable(rows, people))
    return tables


def released(table, left=()):
    people = {key: own for key, own in table.people.items() if key not in left}
    found = release_table(
        people, table.rows, list_attributes(people, []), Decision(Level.REDUCED, ())
    )
    rows = found.rows if found else {}
    return {key: dict(zip(found.form.channels, row, strict=True)) for key, row in rows.items()}


def within(inner, outer):
    if None in (inner.low, outer.low):
        return outer == HIDDEN or inner.text.casefold() == outer.text.casefold()
    return outer.low <= inner.low and inner.high <= outer.high


def join(tables):
    cells = defaultdict(set)
    for rows in tables:
        for key, row in rows.items():
            cells[key] |= {pair for pair in row.items() if pair[1] != HIDDEN}
    return cells


def follows(description, known):
    return all(any(t == u and within(k, cell) for u, k in known) for t, cell in description)


def check_joined(tables, left=()):
    """Each release has true cells and full groups, and all of them together single out nobody."""
    releases = []
    for table in tables:
        for rows in (released(table), released(table, left)):
            releases.append(rows)
            assert all(n >= 5 for n in Counter(tuple(r.values()) for r in rows.values()).values())
            for key, row in rows.items():
                assert all(within(exact_cell(table.people[key][t]), c) for t, c in row.items())
    known = join(table.rows for table in tables)
    for description in set(map(frozenset, join(releases).values())):
        assert sum(follows(description, each) for each in known.values()) >= 5


@given(histories(), st.sets(st.integers(0, 9).map(str)))
def test_joined_tables_describe_nobody_by_cells_that_fit_fewer_than_five(studies, left):
    check_joined(publish(*studies), left)


@given(histories())
def test_regrouping_repairs_tables_with_no_new_cell(studies):
    old, new = [], []
    for people in studies:
        attributes = list_attributes(people, [])
        old.append(PublishedTable(generalize_people(people, attributes, is_plain), people))
        repaired = PublishedTable(regroup(old[-1], attributes, is_plain, new), people)
        assert regroup(repaired, attributes, is_plain, new) == repaired.rows
        new.append(repaired)
    assert new[0] == old[0]
    check_joined(new)
    known = join(table.rows for table in old)
    assert all(follows(cells, known[key]) for key, cells in join(t.rows for t in new).items())


def test_newcomers_form_their_own_group_or_get_no_row():
    four = {f"new {n}": {"age": str(30 + n), "sex": "m"} for n in range(4)}
    five = four | {"new 4": {"age": "35", "sex": "m"}}
    first, second, third = map(released, publish(AGES, AGES | four, AGES | five))
    assert second == first
    assert {key: third[key] for key in AGES} == first
    assert {third[key]["sex"].text for key in five} == {"m"}


def test_a_correction_hides_the_cell_for_the_whole_group():
    first, second = publish(AGES, AGES | {"0": {"age": "70", "sex": "f"}})
    for key, row in first.rows.items():
        assert second.rows[key] == (row | {"age": HIDDEN} if row == first.rows["0"] else row)


def test_a_renamed_column_keeps_its_cells_and_an_added_one_needs_the_whole_group():
    later = {key: {"years": own["age"], "shoe": "40"} for key, own in AGES.items() if key != "0"}
    first, second = publish(AGES, later)
    for key, row in second.rows.items():
        assert row["years"] == first.rows[key]["age"]
        assert row["shoe"].text == ("*" if first.rows[key] == first.rows["0"] else "40")


def test_dropping_someone_does_not_show_how_they_differed():
    five = {str(n): {"sex": "f"} for n in range(5)}
    tables = publish(five | {"5": {"sex": "m"}}, five, {key: {"gender": "f"} for key in five})
    assert {cell for t in tables for row in t.rows.values() for cell in row.values()} == {HIDDEN}
