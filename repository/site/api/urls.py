"""The routes under /api/v1/, each with the scope that a token needs for it."""

from django.urls import path
from drf_spectacular.views import SpectacularAPIView
from rest_framework.negotiation import DefaultContentNegotiation

from repository.accounts.models import Scope
from repository.site.api import (
    access,
    accounts,
    budget,
    checkouts,
    labels,
    learning,
    moderation,
    owners_and_versions,
    participants,
    queries,
    rereading,
    studies,
    tus,
    uploads,
)
from repository.site.api.accounts import Notices
from repository.site.api.authentication import scoped

DOWNLOAD, QUERY = Scope.DOWNLOAD, Scope.QUERY
CONTRIBUTE, MODERATE = Scope.CONTRIBUTE, Scope.MODERATE
_SCHEMA = {"content_negotiation_class": DefaultContentNegotiation, "authentication_classes": []}

urlpatterns = [
    path("schema/", SpectacularAPIView.as_view(**_SCHEMA)),
    path("me/", scoped(accounts.Me, None)),
    path("me/notices/", scoped(Notices, None)),
    path("me/affiliation/", scoped(moderation.Claims, DOWNLOAD)),
    path("measures/", scoped(queries.Measures, None)),
    path("labels/", scoped(labels.CommonLabels, None)),
    path("studies/", scoped(studies.Studies, CONTRIBUTE, GET=None)),
    path("studies/<slug:slug>/", scoped(studies.StudyDetail, CONTRIBUTE, GET=None)),
    path("studies/<slug:slug>/audit/", scoped(studies.AuditLog, CONTRIBUTE)),
    path("studies/<slug:slug>/manifest/", scoped(uploads.StudyManifest, CONTRIBUTE)),
    path("studies/<slug:slug>/uploads/", scoped(tus.Uploads, CONTRIBUTE)),
    path("studies/<slug:slug>/ingest/", scoped(uploads.Ingest, CONTRIBUTE)),
    path("studies/<slug:slug>/report/", scoped(uploads.IngestReport, CONTRIBUTE)),
    path("studies/<slug:slug>/reread/", scoped(rereading.Reread, CONTRIBUTE)),
    path("studies/<slug:slug>/publish/", scoped(uploads.Publish, CONTRIBUTE)),
    path("studies/<slug:slug>/who-is-who/", scoped(uploads.WhoIsWho, CONTRIBUTE)),
    path("studies/<slug:slug>/signed-consent/", scoped(participants.SignedConsent, CONTRIBUTE)),
    path("studies/<slug:slug>/new-consent/", scoped(participants.NewConsent, CONTRIBUTE)),
    path("studies/<slug:slug>/policy/", scoped(access.StudyPolicy, CONTRIBUTE)),
    path("studies/<slug:slug>/wordings/", scoped(access.ReleasableNames, CONTRIBUTE)),
    path("studies/<slug:slug>/common-labels/", scoped(labels.StudyMapping, CONTRIBUTE)),
    path("studies/<slug:slug>/consent-text/", scoped(access.ConsentText, CONTRIBUTE)),
    path("studies/<slug:slug>/access/", scoped(access.OwnAccess, DOWNLOAD)),
    path("studies/<slug:slug>/agreements/", scoped(access.Agreements, DOWNLOAD)),
    path("studies/<slug:slug>/proposals/", scoped(access.Proposals, DOWNLOAD, GET=None)),
    path("studies/<slug:slug>/held/", scoped(moderation.HeldItems, CONTRIBUTE)),
    path("studies/<slug:slug>/held/<slug:item>/", scoped(moderation.HeldItem, CONTRIBUTE)),
    path("studies/<slug:slug>/participants/", scoped(participants.Participants, CONTRIBUTE)),
    path("proposals/<uuid:id>/answer/", scoped(access.ProposalAnswer, CONTRIBUTE)),
    path("participants/<uuid:id>/", scoped(participants.ParticipantDetail, CONTRIBUTE)),
    path("participants/<uuid:id>/link/", scoped(participants.ParticipantLink, CONTRIBUTE)),
    path("participants/<uuid:id>/aggregate-only/", scoped(participants.AggregateOnly, CONTRIBUTE)),
    path("moderation/", scoped(moderation.Queue, MODERATE)),
    path("moderation/data-types/", scoped(moderation.DataTypes, MODERATE)),
    path("moderation/labels/<slug:name>/", scoped(labels.AddedLabel, MODERATE)),
    path("moderation/claims/<uuid:id>/", scoped(moderation.ClaimAnswer, MODERATE)),
    path("moderation/studies/<slug:slug>/held/", scoped(moderation.Review, MODERATE)),
    path("moderation/studies/<slug:slug>/take-down/", scoped(moderation.TakeDown, MODERATE)),
    path("uploads/<uuid:id>/", scoped(tus.Upload, CONTRIBUTE), name="tus-upload"),
    path("uploads/<uuid:id>/original/", scoped(uploads.Original, CONTRIBUTE)),
    path("checkouts/", scoped(checkouts.Checkouts, DOWNLOAD)),
    path("checkouts/preview/", scoped(checkouts.Preview, DOWNLOAD)),
    path("checkouts/<uuid:id>/", scoped(checkouts.CheckoutDetail, DOWNLOAD)),
    path("checkouts/<uuid:id>/files/<path:name>", scoped(checkouts.CheckoutFile, DOWNLOAD)),
    path("queries/", scoped(queries.Queries, QUERY)),
    path("queries/estimate/", scoped(queries.Estimates, QUERY)),
    path("queries/<uuid:id>/", scoped(queries.QueryDetail, QUERY)),
    path("learning/", scoped(learning.Jobs, DOWNLOAD)),
    path("learning/<uuid:id>/", scoped(learning.JobDetail, DOWNLOAD)),
    path("learning/<uuid:id>/file/", scoped(learning.JobFile, DOWNLOAD)),
    path("trials/", scoped(queries.Trials, QUERY)),
    path("trials/<uuid:id>/", scoped(queries.TrialDetail, QUERY)),
    path("studies/<slug:slug>/budget/", scoped(budget.Budget, CONTRIBUTE, GET=QUERY)),
    path("studies/<slug:slug>/budget/allowances/", scoped(budget.Allowances, CONTRIBUTE)),
    path("studies/<slug:slug>/scripts/", scoped(budget.CodeReviews, CONTRIBUTE)),
    path("scripts/<uuid:id>/answer/", scoped(budget.CodeReviewAnswer, CONTRIBUTE)),
    path("studies/<slug:slug>/owners/", scoped(owners_and_versions.Owners, CONTRIBUTE)),
    path("studies/<slug:slug>/owners/<str:name>/", scoped(owners_and_versions.CoOwner, CONTRIBUTE)),
    path("studies/<slug:slug>/versions/", scoped(owners_and_versions.Versions, CONTRIBUTE)),
]
