"""Every route. tests/repository/test_permissions.py says who may use each."""

from django.contrib.auth import views as auth
from django.urls import include, path
from drf_spectacular.views import SpectacularAPIView
from rest_framework.negotiation import DefaultContentNegotiation

from repository.access import api as access_api
from repository.access import policy_pages, proposal_pages
from repository.accounts import api as accounts_api
from repository.accounts import pages as accounts
from repository.checkouts import api as checkouts_api
from repository.checkouts import pages as checkouts
from repository.learning import api as learning_api
from repository.moderation import api as moderation_api
from repository.moderation import pages as moderation
from repository.notices.api import Notices
from repository.participants import api as participants_api
from repository.participants import pages as participants
from repository.queries import api as queries_api
from repository.queries import budget_api, budget_pages
from repository.queries import pages as queries
from repository.studies import api as studies_api
from repository.studies import pages as studies
from repository.uploads import api as uploads_api
from repository.uploads import pages as uploads
from repository.uploads import tus
from repository.web.health import health

api = [
    path(
        "schema/", SpectacularAPIView.as_view(content_negotiation_class=DefaultContentNegotiation)
    ),
    path("me/", accounts_api.Me.as_view()),
    path("me/notices/", Notices.as_view()),
    path("me/affiliation/", moderation_api.Claims.as_view()),
    path("measures/", queries_api.Measures.as_view()),
    path("studies/", studies_api.Studies.as_view()),
    path("studies/<slug:slug>/", studies_api.OneStudy.as_view()),
    path("studies/<slug:slug>/audit/", studies_api.Audit.as_view()),
    path("studies/<slug:slug>/manifest/", uploads_api.StudyManifest.as_view()),
    path("studies/<slug:slug>/uploads/", tus.Uploads.as_view()),
    path("studies/<slug:slug>/ingest/", uploads_api.Ingest.as_view()),
    path("studies/<slug:slug>/report/", uploads_api.Report.as_view()),
    path("studies/<slug:slug>/publish/", uploads_api.Publish.as_view()),
    path("studies/<slug:slug>/policy/", access_api.StudyPolicy.as_view()),
    path("studies/<slug:slug>/wordings/", access_api.Wordings.as_view()),
    path("studies/<slug:slug>/consent-text/", access_api.ConsentText.as_view()),
    path("studies/<slug:slug>/access/", access_api.OwnAccess.as_view()),
    path("studies/<slug:slug>/agreements/", access_api.Agreements.as_view()),
    path("studies/<slug:slug>/proposals/", access_api.Proposals.as_view()),
    path("studies/<slug:slug>/held/", moderation_api.Held.as_view()),
    path("studies/<slug:slug>/held/<slug:item>/", moderation_api.HeldItem.as_view()),
    path("studies/<slug:slug>/participants/", participants_api.Participants.as_view()),
    path("proposals/<uuid:id>/answer/", access_api.ProposalAnswer.as_view()),
    path("participants/<uuid:id>/", participants_api.OneParticipant.as_view()),
    path("participants/<uuid:id>/link/", participants_api.Link.as_view()),
    path("participants/<uuid:id>/aggregate-only/", participants_api.AggregateOnly.as_view()),
    path("moderation/", moderation_api.Queue.as_view()),
    path("moderation/data-types/", moderation_api.DataTypes.as_view()),
    path("moderation/claims/<uuid:id>/", moderation_api.ClaimAnswer.as_view()),
    path("moderation/studies/<slug:slug>/held/", moderation_api.Review.as_view()),
    path("moderation/studies/<slug:slug>/take-down/", moderation_api.TakeDown.as_view()),
    path("uploads/<uuid:id>/", tus.Upload.as_view(), name="tus-upload"),
    path("uploads/<uuid:id>/original/", uploads_api.Original.as_view()),
    path("checkouts/", checkouts_api.Checkouts.as_view()),
    path("checkouts/preview/", checkouts_api.Preview.as_view()),
    path("checkouts/<uuid:id>/", checkouts_api.OneCheckout.as_view()),
    path("checkouts/<uuid:id>/files/<path:name>", checkouts_api.File.as_view()),
    path("queries/", queries_api.Queries.as_view()),
    path("queries/estimate/", queries_api.Estimates.as_view()),
    path("queries/<uuid:id>/", queries_api.OneQuery.as_view()),
    path("learning/", learning_api.Jobs.as_view()),
    path("learning/<uuid:id>/", learning_api.OneJob.as_view()),
    path("learning/<uuid:id>/file/", learning_api.JobFile.as_view()),
    path("trials/", queries_api.Trials.as_view()),
    path("trials/<uuid:id>/", queries_api.OneTrial.as_view()),
    path("studies/<slug:slug>/budget/", budget_api.Budget.as_view()),
    path("studies/<slug:slug>/budget/allowances/", budget_api.Allowances.as_view()),
    path("studies/<slug:slug>/scripts/", budget_api.CodeReviews.as_view()),
    path("scripts/<uuid:id>/answer/", budget_api.CodeReviewAnswer.as_view()),
]

handler404 = "repository.web.api.not_found"

urlpatterns = [
    path("", studies.catalogue, name="catalogue"),
    path("health", health),
    path("api/v1/", include(api)),
    path("accounts/", accounts.account, name="account"),
    path("accounts/login/", auth.LoginView.as_view(), name="login"),
    path("accounts/logout/", auth.LogoutView.as_view(), name="logout"),
    path("accounts/password/change/", accounts.change_password, name="change-password"),
    path("accounts/tokens/<int:id>/revoke/", accounts.revoke_token, name="revoke-token"),
    path("accounts/email/", accounts.set_email, name="set-email"),
    path("accounts/affiliation/", moderation.claim, name="claim"),
    path("upload/", uploads.upload, name="upload"),
    path("studies/<slug:slug>/", studies.study, name="study"),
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
