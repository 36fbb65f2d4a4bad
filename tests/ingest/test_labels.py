import contextlib
import io
import unicodedata

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ingest.errors import InputError
from ingest.input_limits import Limits
from ingest.reader_interface import ReadOptions, Source
from ingest.recording import Span
from ingest.study.folder_or_zip import FolderFiles
from ingest.study.labels.table import Timing
from ingest.study.metadata_tables import read_labels
from ingest.study.validation import load_plan, read_episodes, validate_study
from ingest.tables.text_encoding import read_utf8
from tests.ingest.folder_layouts import UNIX, sensor
from tests.ingest.test_damaged_input import damaged
from tests.samples import manifest, wav, write_folder

SPANS = [(0.5, 1.25, "chew"), (1.5, 2.0, "hé")]
AUDACITY = "0.500000\t1.250000\tchew\n\\\t100.0\t900.0\n1,5\t2,0\thé\n"
SHORT = (
    'File type = "ooTextFile"\nObject class = "TextGrid"\n\n0\n2\n<exists>\n1\n"IntervalTier"\n'
    '"jaw"\n0\n2\n3\n0\n0.5\n""\n0.5\n1.25\n"chew"\n1.5\n2\n"hé"\n'
)
LONG = """File type = "ooTextFile"
Object class = "TextGrid"

xmin = 0
xmax = 2
tiers? <exists>
size = 1
item []:
    item [1]:
        class = "IntervalTier"
        name = "jaw"
        xmin = 0
        xmax = 2
        intervals: size = 2
        intervals [1]:
            xmin = 5e-01
            xmax = 1.25
            text = "chew"
        intervals [2]:
            xmin = 1.5
            xmax = 2
            text = "hé"
"""


def aligned(name, start, end, text):
    return (
        f'<ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="{name}" TIME_SLOT_REF1="t{start}" '
        f'TIME_SLOT_REF2="t{end}"><ANNOTATION_VALUE>{text}</ANNOTATION_VALUE>'
        "</ALIGNABLE_ANNOTATION></ANNOTATION>"
    )


def eaf(tiers):
    slots = "".join(
        f'<TIME_SLOT TIME_SLOT_ID="t{ms}" TIME_VALUE="{ms}"/>' for ms in (500, 1250, 1500, 2000)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<ANNOTATION_DOCUMENT><TIME_ORDER>'
        f'{slots}<TIME_SLOT TIME_SLOT_ID="t"/></TIME_ORDER>{tiers}</ANNOTATION_DOCUMENT>'
    )


EAF = eaf(
    f'<TIER TIER_ID="hé">{aligned("a", 500, 1250, "chew")}{aligned("b", 1500, 2000, "")}</TIER>'
)
FORMS = {
    "Audacity": AUDACITY,
    "short TextGrid": SHORT,
    "long TextGrid": LONG,
    "ELAN": EAF,
    "ELAN export": "jaw\t\t00:00:00.500\t0.5\t00:00:01.250\t1.25\t00:00:00.750\t0.75\tchew\n"
    "jaw\t\t00:00:01.500\t1.5\t00:00:02.000\t2.0\t00:00:00.500\t0.5\thé\n",
    "ELAN export in ms": "jaw\tAnna\t500\t1250\tchew\njaw\tAnna\t1500\t2000\thé\n",
    "ELAN export by tier": "Begin Time - ss.msec\tEnd Time - ss.msec\tjaw\tvoice\n"
    "0.5\t1.25\tchew\t\n1.5\t2.0\t\thé\n",
    "BIDS": "onset\tduration\tsample\ttrial_type\tvalue\n"
    "0.5\t0.75\t25\tchew\t1\n1.5\t.5\t75\tn/a\thé\n",
    "ms": "Activity;startTime (ms);endTime (ms)\nchew;500;1250\nhé;1500;2000\n",
    "one unit": "onset_ms,duration,label\n500,750,chew\n1500,500,hé\n",
    "samples": "start_sample,stop_sample,what\n50,125,chew\n150,200,hé\n",
    "stopwatch": "from,to,event\n0:00.5,0:01.25,chew\n0:01.5,0:02,hé\n",
    "Unix": f"begin,end,class\n{UNIX}500,{UNIX + 1}250,chew\n{UNIX + 1}500,{UNIX + 2}000,hé\n",
    "ISO": "start,end,label\n2023-11-14T22:13:20.5Z,2023-11-14T22:13:21.25Z,chew\n"
    "2023-11-14T23:13:21.5+01:00,2023-11-14T23:13:22+01:00,hé\n",
}


def spans_in(data):
    source = Source("a", io.BytesIO(data.encode() if isinstance(data, str) else data))
    return [(s.start_s, s.end_s, s.label) for s in read_labels(source, Timing(UNIX, 100))]


def validated(folder, files, pattern="{participant}/{episode}.csv"):
    write_folder(folder, {"study.toml": manifest(pattern)} | files)
    return validate_study(FolderFiles(folder, Limits()), Limits())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_spans(form, encoding):
    assert spans_in(FORMS[form].replace("\n", "\r\n").encode(encoding)) == SPANS


@pytest.mark.parametrize(
    "text",
    [
        "0.5\t0.5\ttap\n",
        "onset\tduration\ttrial_type\n0.5\tn/a\ttap\n",
        "time,text\n0.5,tap\n",
        SHORT.partition('"IntervalTier"')[0] + '"TextTier"\n"taps"\n0\n2\n1\n0.5\n"tap"\n',
    ],
)
def test_points(text):
    assert spans_in(text) == [(0.5, 0.5, "tap")]


def test_elan_annotations_take_their_times_from_parents_and_neighbours():
    tiers = (
        '<TIER TIER_ID="gloss"><ANNOTATION><REF_ANNOTATION ANNOTATION_ID="c" ANNOTATION_REF="b">'
        "<ANNOTATION_VALUE>z</ANNOTATION_VALUE></REF_ANNOTATION></ANNOTATION></TIER>"
        f'<TIER TIER_ID="parts">{aligned("a", 500, "", "x")}{aligned("b", "", 1500, "y")}</TIER>'
    )
    assert sorted(spans_in(eaf(tiers))) == [(0.5, 1, "x"), (1, 1.5, "y"), (1, 1.5, "z")]


@pytest.mark.parametrize(
    ("text", "cause", "remedied"),
    [
        (SHORT[:-12], "cut short", SHORT),
        (EAF[:-30], "cut short", EAF),
        (EAF.replace("\n", "<!DOCTYPE a>"), "Remove the <!DOCTYPE>", EAF.replace("\n", "")),
        (AUDACITY.replace("2,0", "1,0"), "at or after the start", AUDACITY),
        (
            "start_frame,end_frame,label\n15,37,chew\n",
            "under the line start_s,end_s,label",
            "start_s,end_s,label\n0.5,1.25,chew\n1.5,2,hé\n",
        ),
    ],
)
def test_refusals_and_their_remedies(text, cause, remedied):
    with pytest.raises(InputError, match=cause):
        spans_in(text)
    assert spans_in(remedied) == SPANS


@pytest.mark.parametrize("form", FORMS)
@given(data=st.data())
def test_damaged_label_files(form, data):
    with contextlib.suppress(InputError):
        spans = spans_in(data.draw(damaged(FORMS[form].encode())))
        assert all(start_s <= end_s and label for start_s, end_s, label in spans)


@pytest.mark.parametrize("pattern", ["{participant}/{episode}.csv", "{participant}/{episode}.*"])
@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("meal.TextGrid", "long TextGrid"),
        ("meal.labels.eaf", "ELAN"),
        ("meal.txt", "Audacity"),
        ("meal.txt", "ELAN export"),
        ("Label Track.txt", "Audacity"),
        ("meal_labels.csv", "ms"),
        ("annotations-meal.csv", "Unix"),
        ("meal_events.tsv", "BIDS"),
        ("labels/meal.csv", "ISO"),
    ],
)
def test_label_files_are_found_and_are_never_recordings(tmp_path, name, form, pattern):
    files = {"P1/meal.csv": sensor("acc", UNIX), f"P1/{name}": FORMS[form]}
    report = validated(tmp_path, files, pattern)
    if name == "meal.txt" and pattern.endswith(".csv"):  # it might as well be private notes
        assert report.plan.left_out == ("P1/meal.txt",)
        assert "call it NAME.labels.txt" in str(report.warnings)
        (tmp_path / "P1/meal.txt").rename(tmp_path / "P1/meal.labels.txt")
        report = validated(tmp_path, {}, pattern)
    (episode,) = report.episodes
    assert (report.problems, report.plan.left_out, episode.summary.unknown) == ((), (), ())
    assert episode.summary.label_sources == (("chew", ("acc",)), ("hé", ("acc",)))


def test_labels_with_no_recording_are_unknown_data_until_they_are_named_for_one(tmp_path):
    report = validated(tmp_path, {"P1/meal.csv": sensor(), "P1/bites.csv": FORMS["ms"]})
    assert "call it NAME.labels.csv" in str(report.warnings)
    assert [(len(e.summary.streams), e.summary.labels) for e in report.episodes] == [
        (0, ()),
        (1, ()),
    ]
    (tmp_path / "P1/bites.csv").rename(tmp_path / "P1/meal.labels.csv")
    assert [e.summary.labels for e in validated(tmp_path, {}).episodes] == [("chew", "hé")]


def test_samples_under_the_name_of_labels_are_read_once_an_entry_names_them(tmp_path):
    report = validated(tmp_path, {"P1/a.csv": sensor(), "P1/a_events.csv": sensor(label="x")})
    assert "spells out its name" in str(*report.problems)
    text = manifest(
        "{participant}/a_events.csv", '[[files]]\npattern = "{participant}/{episode}.csv"'
    )
    report = validated(tmp_path, {"study.toml": text})
    assert [len(episode.summary.streams) for episode in report.episodes] == [1, 1]


def test_an_apps_annotations_are_placed_by_the_clock_that_they_share(tmp_path):
    notes = f"time,seconds_elapsed,text\n{UNIX + 1}000000000,1.4,bite\n"
    write_folder(tmp_path, {"study.toml": manifest("*.csv"), "Annotation.csv": notes})
    files = FolderFiles(write_folder(tmp_path, {"acc.csv": sensor("acc", UNIX)}), Limits())
    (episode,) = read_episodes(files, *load_plan(files), Limits())
    assert (episode.recording.spans, episode.recording.unknown) == ((Span(1, 1, "bite"),), ())


def test_a_label_file_that_fits_several_episodes_labels_none(tmp_path):
    report = validated(
        tmp_path, {"P1/a.csv": sensor(), "P1/b.csv": sensor(), "P1/labels.txt": AUDACITY}
    )
    assert report.plan.left_out == ("P1/labels.txt",)
    assert "labels nothing" in str(report.warnings)


def test_files_that_were_left_out_before_fail_no_study(tmp_path):
    files = {"P1/a.csv": sensor(), "P1/a.txt": "She coughed.\n", "P1/a_events.tsv": "what\nno\n"}
    files |= {"P1/b.csv": sensor(), "P1/b.labels.csv": FORMS["ms"], "P1/b.TextGrid": SHORT[:-12]}
    report = validated(tmp_path, files)
    assert (report.problems, report.plan.left_out) == ((), ("P1/a.txt", "P1/b.TextGrid"))
    assert [episode.summary.labels for episode in report.episodes] == [(), ("chew", "hé")]


def test_a_transcript_is_as_sensitive_as_its_episodes_audio(tmp_path):
    files = {"P1/a.csv": sensor(), "P1/a_mic.wav": wav(np.zeros(800)), "P1/a.TextGrid": SHORT}
    (episode,) = validated(tmp_path, files, "{participant}/*.*").episodes
    assert {about for _, about in episode.summary.label_sources} == {("acc", "audio")}


def test_labels_have_one_spelling_in_a_study(tmp_path):
    spans = "start_s,end_s,label\n0,1,{}\n1,2,{}\n".format
    files = dict.fromkeys(["P1/Walk.csv", "P2/walk.csv", "P2/WALK.csv", "P3/walk.csv"], sensor())
    files["P1/Walk.labels.csv"] = spans("Café", "S1")
    files["P3/walk.labels.csv"] = spans(unicodedata.normalize("NFD", "CAFÉ"), "wALK")
    report = validated(tmp_path, files, "{participant}/{label}.csv")
    labels = [episode.summary.labels for episode in report.episodes]
    assert labels == [("Café", "S1", "walk"), ("walk",), ("walk",), ("Café", "walk")]


@pytest.mark.parametrize(
    ("data", "text"),
    [
        ("Kauen süß ".encode() + b"5\xb0 " + "é".encode(), "Kauen süß 5° é"),
        (b"\xef\xbb\xbf" + "é".encode() + b"\x81.", "é\ufffd."),
        ("süß é".encode("cp1252"), "süß é"),
    ],
)
def test_a_stray_byte_leaves_other_accents_alone(data, text):
    source = Source("a", io.BytesIO(data))
    assert (read_utf8(source).decode(), len(source.warnings)) == (text, 1)


@pytest.mark.parametrize("text", ["plain", "ходьба"])
def test_an_encoding_counts_as_used(text):
    source = Source("a", io.BytesIO(text.encode("cp1251")), ReadOptions(encoding="cp1251"))
    assert (read_utf8(source).decode(), source.used_options) == (text, {"encoding"})
