"""The preset that leaves only vertical acceleration holds on every route to samples."""

import json
import re

import numpy as np
import pytest

from repository.access.access_by_tier import own_consent_text
from repository.access.gateway import Access
from repository.access.policy import Policy
from repository.checkouts.file_release import release_files
from repository.checkouts.selection import Selection
from repository.checkouts.services import create_checkout
from repository.errors import Refused
from repository.queries.permissions import for_exact_answers
from repository.studies.models import Episode
from tests.samples import HEADER, document, resting, signals_in, table

FORM = "vertical acceleration alone, below 3 Hz"


def test_the_preset_holds_on_every_route(make_study, owner, verified, check_out, browse, work):
    header = f"{HEADER},gyro_x (rad/s),gyro_y (rad/s),gyro_z (rad/s)"
    rows = table(header, np.arange(600) / 100, *resting(600), *resting(600, 0.1))
    study = make_study({"P1/walk.csv": rows})
    earlier = create_checkout(verified, [study.slug], Selection(), accept_terms=True)
    work()

    page, fields = f"/studies/{study.slug}/policy/", {"version": Policy.of(study).number}
    shown = browse(owner).post(page, fields | {"vertical_motion_only": "on"}, follow=True)
    assert shown.context["simple"]["vertical_motion_only"].value()
    assert FORM.capitalize().replace("hz", "Hz") in shown.text
    with pytest.raises(Refused, match="access has changed"):
        release_files(verified, earlier.pk)

    files = check_out(verified, study)
    assert signals_in(files) == [("acc_vertical", 6)]
    record = document(files, "transforms.json")
    assert FORM in record
    assert "still pseudonymous" in record
    for export in ("csv", "bids"):
        files = check_out(verified, study, format=export)
        (samples,) = (name for name in files if re.search(r"[_-](acc|gyro)[_.]", name))
        assert samples.endswith("_acc_vertical.csv")
        assert files[samples].splitlines()[0].count(b",") == 1

    client, path = browse(verified), f"/studies/{study.slug}/signals/"
    name = client.get(path).context["page"][0].name
    address = client.post(path, {"episode": name, "accept_terms": "on"})["Location"]
    work()
    tracks = json.loads(client.get(f"{address}index.json").getvalue())["tracks"]
    assert [track["title"] for track in tracks] == ["acc_vertical, 6 Hz"]

    exact = for_exact_answers(Access.of(verified, study)).episode(Episode.objects.get())
    assert [output.name for each in exact.streams for output in each.outputs] == ["acc_vertical"]

    preview = browse(owner).get(f"/studies/{study.slug}/preview/")
    plots = {plot.title for view in preview.context["preview"].views for plot in view.plots}
    assert plots == {"acc_vertical, 6 Hz"}
    assert own_consent_text(owner, study.slug).count(FORM) == 3
