"""Every page. tests/repository/test_permissions.py says who may use each."""

from django.urls import include, path

from repository.access import policy_pages, proposal_pages
from repository.catalogue import pages as catalogue
from repository.checkouts import pages as checkouts
from repository.moderation import pages as moderation
from repository.operations.metrics import metrics
from repository.participants import pages as participants
from repository.queries import budget_pages
from repository.queries import pages as queries
from repository.studies import pages as studies
from repository.uploads import dropping
from repository.uploads import pages as uploads
from repository.viewer import pages as viewer
from repository.web.api_docs import api_docs
from repository.web.health import health, live

handler404 = "repository.web.api.not_found"

urlpatterns = [
    path("", catalogue.home, name="home"),
    path("health", health, {"workers": True}),
    path("health/ready", health, {"workers": False}),
    path("health/live", live),
    path("metrics", metrics),
    path("robots.txt", catalogue.robots),
    path("sitemap.xml", catalogue.sitemap, name="sitemap"),
    path("api/", api_docs, name="api-docs"),
    path("api/v1/", include("repository.api_urls")),
    path("accounts/", include("repository.accounts.urls")),
    path("accounts/affiliation/", moderation.claim, name="claim"),
    path("dashboard/", studies.dashboard, name="dashboard"),
    path("checkouts/", studies.history, {"of": "checkouts"}, name="checkouts"),
    path("queries/", studies.history, {"of": "queries"}, name="queries"),
    path("notices/", studies.history, {"of": "notices"}, name="notices"),
    path("basket/", checkouts.basket, name="basket"),
    path("upload/", uploads.upload, name="upload"),
    path("upload/begin/", dropping.Begin.as_view(), name="begin-upload"),
    path("studies/", catalogue.catalogue, name="catalogue"),
    path("studies/<slug:slug>/", catalogue.study, name="study"),
    path("studies/<slug:slug>/metadata/<str:name>", catalogue.export, name="export"),
    path("studies/<slug:slug>/send/", dropping.Send.as_view(), name="send"),
    path("studies/<slug:slug>/sent/", dropping.Sent.as_view(), name="sent"),
    path("files/<uuid:id>/send/", dropping.SendMore.as_view()),
    path("studies/<slug:slug>/describe/", uploads.describe, name="describe"),
    path("studies/<slug:slug>/left-out/remove/", uploads.remove_left_out, name="remove-left-out"),
    path("studies/<slug:slug>/settle/", uploads.settle_upload, name="settle-upload"),
    path("studies/<slug:slug>/settings/", studies.study_settings, name="settings"),
    path("studies/<slug:slug>/owners/", studies.co_owners, name="co-owners"),
    path("studies/<slug:slug>/versions/", studies.new_version, name="new-version"),
    path("studies/<slug:slug>/report/", moderation.report, name="report"),
    path("moderation/reports/<uuid:id>/", moderation.close_report, name="close-report"),
    path("studies/<slug:slug>/signals/", viewer.episodes, name="signals"),
    path("viewer/<uuid:id>/", viewer.viewer, name="viewer"),
    path("viewer/<uuid:id>/<str:name>", viewer.tile, name="tile"),
    path("studies/<slug:slug>/manage/", uploads.manage, name="manage"),
    path("studies/<slug:slug>/manifest/", uploads.edit_manifest, name="edit-manifest"),
    path("studies/<slug:slug>/files/", uploads.add_file, name="add-file"),
    path("studies/<slug:slug>/publish/", uploads.publish, name="publish"),
    path("studies/<slug:slug>/delete/", uploads.delete_draft, name="delete-draft"),
    path("studies/<slug:slug>/checkout/", checkouts.new_checkout, name="new-checkout"),
    path("studies/<slug:slug>/query/", queries.new_query, name="new-query"),
    path("studies/<slug:slug>/activity/", studies.activity, name="activity"),
    path("studies/<slug:slug>/policy/", policy_pages.policy, name="policy"),
    path("studies/<slug:slug>/preview/", policy_pages.preview, name="preview"),
    path("studies/<slug:slug>/labels/", policy_pages.wordings, name="wordings"),
    path("studies/<slug:slug>/access/", proposal_pages.access, name="access"),
    path(
        "studies/<slug:slug>/agreements/", proposal_pages.accept_agreement, name="accept-agreement"
    ),
    path("studies/<slug:slug>/proposals/", proposal_pages.proposals, name="proposals"),
    path("studies/<slug:slug>/held/", moderation.held, name="held"),
    path("studies/<slug:slug>/participants/", participants.participants, name="participants"),
    path(
        "studies/<slug:slug>/withdrawals/<int:id>/forget/",
        participants.forget_withdrawal,
        name="forget-withdrawal",
    ),
    path("proposals/<uuid:id>/answer/", proposal_pages.answer_proposal, name="answer-proposal"),
    path("participants/<uuid:id>/", participants.participant, name="participant"),
    path("my-data/<slug:secret>/", participants.my_data, name="my-data"),
    path("my-data/<slug:secret>/download/", participants.download_my_data, name="download-my-data"),
    path("moderation/", moderation.queue, name="moderation"),
    path("moderation/data-types/<slug:name>/", moderation.data_type, name="data-type"),
    path("moderation/claims/<uuid:id>/", moderation.answer_claim, name="answer-claim"),
    path("moderation/unverify/", moderation.revoke_verification, name="revoke-verification"),
    path("moderation/studies/<slug:slug>/", moderation.review, name="review"),
    path("moderation/studies/<slug:slug>/take-down/", moderation.take_down, name="take-down"),
    path("moderation/studies/<slug:slug>/restore/", moderation.restore, name="restore"),
    path("checkout/", checkouts.new_checkout, name="select"),
    path("files/<uuid:id>/", uploads.original, name="original"),
    path("files/<uuid:id>/remove/", uploads.remove_file, name="remove-file"),
    path("checkouts/<uuid:id>/", checkouts.checkout, name="checkout"),
    path("checkouts/<uuid:id>/download/", checkouts.download, name="download"),
    path("queries/<uuid:id>/", queries.query, name="query"),
    path("queries/<uuid:id>/cancel/", queries.cancel, name="cancel-query"),
    path("trials/<uuid:id>/", queries.trial, name="trial"),
    path("studies/<slug:slug>/submit/", queries.new_query, {"script": True}, name="submit"),
    path("studies/<slug:slug>/budget/", budget_pages.budget, name="budget"),
    path("scripts/<uuid:id>/answer/", budget_pages.answer_review, name="answer-review"),
]
