import pytest

from policies.attributes.dates import has_date
from policies.attributes.identifier_detection import find_name_or_date
from policies.attributes.names import name_keys, text_keys
from policies.attributes.participant_table import list_attributes

IDS = ["Alice", "P03", "1", "A", "S1", "S2", "Jürgen_Groß", "subject_12", "85349", "bob2", "王小明"]
ROW = {"First Name": "Zoë", "surname": "O'Neil", "contact": "m.kowalski@example.org"}
ROW |= {"device name": "eSense", "Nachname": "van der Berg"}
KEYS = name_keys([*((name, {}) for name in IDS), ("P04", ROW)])


def reason(text):
    return find_name_or_date([text], lambda each: not KEYS.isdisjoint(text_keys(each)))


@pytest.mark.parametrize(
    "text",
    """
    Alice stumbled|ALICE|aLiCe fell|alice's turn|Alices turn|AliceStumbled|walkWithAlice|alicefell
    Álice|walk_alice_2|alice2|p03 fell|P-03|p3|withP03|participant 3|subject 1|participant A
    Jurgen|JUERGEN|gross fell|Subject12|like 85349|Bob|zoe|ONeil|Kowalski coughs|Berg|S1 stumbled
    和王小明走路
    """.strip()
    .replace("\n    ", "|")
    .split("|"),
)
def test_a_name_is_found_however_it_is_spelled(text):
    assert reason(text) == "it holds a participant's name"


@pytest.mark.parametrize(
    "text",
    """
    2019-09-14|walk_2019_09_14|2019-09-14T10:00:00Z|2019/9/14|14.09.2019|14. 9. 2019|9/14/19
    14.09.19|14-09-19|20190914|run20190914103000|14092019|190914|14 Sep 2019|14SEP19|September 14
    14th of September|Sept. 14th|fellOnMarch3|3. März|14 de septiembre|May 2019|2019-09|14.09.
    1568419200|t=1568419200123|1568419200.25|2019年9月14日|on 9/14
    """.strip()
    .replace("\n    ", "|")
    .split("|"),
)
def test_a_date_is_found_in_any_usual_form(text):
    assert has_date(text)


@pytest.mark.parametrize(
    "text",
    """
    trial 1|a step|condition A|S1|S2|S1-S2 interval|walk 2.5 km/h|march in place|2 march in place
    march 30 s|may be chewing|subject walks|P030|P0 3x|eSense left|van ride|malice|bobbing|44100 Hz
    5-10-15 kg|10-20 system|trial 3/10|0.1568419200|1000-2000 Hz|decline 5|12:30|set 2|run 2000 m
    """.strip()
    .replace("\n    ", "|")
    .split("|"),
)
def test_ordinary_labels_pass(text):
    assert reason(text) == ""


def test_a_word_that_many_numbered_ids_share_is_no_name():
    keys = name_keys((f"runner{number}", {}) for number in range(3))
    assert keys.isdisjoint(text_keys("fast runner"))
    assert not keys.isdisjoint(text_keys("behind runner 2"))


def test_titles_and_values_are_checked_against_the_name_columns():
    row = {"name": "Zoë Li", "partner": "ZOE", "score 2019-09-14": "3", "age": "30", "shoe": "42"}
    found = {each.title: each.identifier for each in list_attributes({"P1": row}, ["P1"])}
    assert found["partner"] == "it holds a participant's name"
    assert found["score 2019-09-14"] == "it holds a date"
    assert found["age"] == found["shoe"] == ""
