"""Under /api/v1/, each with the scope that a token needs for it."""

from django.urls import path
from drf_spectacular.views import SpectacularAPIView
from rest_framework.negotiation import DefaultContentNegotiation

from repository.access import api as access_api
from repository.accounts import api as accounts_api
from repository.accounts.authentication import scoped
from repository.accounts.models import Scope
from repository.checkouts import api as checkouts_api
from repository.learning import api as learning_api
from repository.moderation import api as moderation_api
from repository.notices.api import Notices
from repository.participants import api as participants_api
from repository.queries import api as queries_api
from repository.queries import budget_api
from repository.studies import api as studies_api
from repository.studies import stewardship_api
from repository.uploads import api as uploads_api
from repository.uploads import tus

DOWNLOAD, QUERY, CONTRIBUTE, MODERATE = (
    Scope.DOWNLOAD,
    Scope.QUERY,
    Scope.CONTRIBUTE,
    Scope.MODERATE,
)
_SCHEMA = {"content_negotiation_class": DefaultContentNegotiation, "authentication_classes": []}

urlpatterns = [
    path("schema/", SpectacularAPIView.as_view(**_SCHEMA)),
    path("me/", scoped(accounts_api.Me, None)),
    path("me/notices/", scoped(Notices, None)),
    path("me/affiliation/", scoped(moderation_api.Claims, DOWNLOAD)),
    path("measures/", scoped(queries_api.Measures, None)),
    path("studies/", scoped(studies_api.Studies, CONTRIBUTE, GET=None)),
    path("studies/<slug:slug>/", scoped(studies_api.OneStudy, CONTRIBUTE, GET=None)),
    path("studies/<slug:slug>/audit/", scoped(studies_api.Audit, CONTRIBUTE)),
    path("studies/<slug:slug>/manifest/", scoped(uploads_api.StudyManifest, CONTRIBUTE)),
    path("studies/<slug:slug>/uploads/", scoped(tus.Uploads, CONTRIBUTE)),
    path("studies/<slug:slug>/ingest/", scoped(uploads_api.Ingest, CONTRIBUTE)),
    path("studies/<slug:slug>/report/", scoped(uploads_api.Report, CONTRIBUTE)),
    path("studies/<slug:slug>/publish/", scoped(uploads_api.Publish, CONTRIBUTE)),
    path("studies/<slug:slug>/policy/", scoped(access_api.StudyPolicy, CONTRIBUTE)),
    path("studies/<slug:slug>/wordings/", scoped(access_api.Wordings, CONTRIBUTE)),
    path("studies/<slug:slug>/consent-text/", scoped(access_api.ConsentText, CONTRIBUTE)),
    path("studies/<slug:slug>/access/", scoped(access_api.OwnAccess, DOWNLOAD)),
    path("studies/<slug:slug>/agreements/", scoped(access_api.Agreements, DOWNLOAD)),
    path("studies/<slug:slug>/proposals/", scoped(access_api.Proposals, DOWNLOAD, GET=None)),
    path("studies/<slug:slug>/held/", scoped(moderation_api.Held, CONTRIBUTE)),
    path("studies/<slug:slug>/held/<slug:item>/", scoped(moderation_api.HeldItem, CONTRIBUTE)),
    path("studies/<slug:slug>/participants/", scoped(participants_api.Participants, CONTRIBUTE)),
    path("proposals/<uuid:id>/answer/", scoped(access_api.ProposalAnswer, CONTRIBUTE)),
    path("participants/<uuid:id>/", scoped(participants_api.OneParticipant, CONTRIBUTE)),
    path("participants/<uuid:id>/link/", scoped(participants_api.Link, CONTRIBUTE)),
    path(
        "participants/<uuid:id>/aggregate-only/", scoped(participants_api.AggregateOnly, CONTRIBUTE)
    ),
    path("moderation/", scoped(moderation_api.Queue, MODERATE)),
    path("moderation/data-types/", scoped(moderation_api.DataTypes, MODERATE)),
    path("moderation/claims/<uuid:id>/", scoped(moderation_api.ClaimAnswer, MODERATE)),
    path("moderation/studies/<slug:slug>/held/", scoped(moderation_api.Review, MODERATE)),
    path("moderation/studies/<slug:slug>/take-down/", scoped(moderation_api.TakeDown, MODERATE)),
    path("uploads/<uuid:id>/", scoped(tus.Upload, CONTRIBUTE), name="tus-upload"),
    path("uploads/<uuid:id>/original/", scoped(uploads_api.Original, CONTRIBUTE)),
    path("checkouts/", scoped(checkouts_api.Checkouts, DOWNLOAD)),
    path("checkouts/preview/", scoped(checkouts_api.Preview, DOWNLOAD)),
    path("checkouts/<uuid:id>/", scoped(checkouts_api.OneCheckout, DOWNLOAD)),
    path("checkouts/<uuid:id>/files/<path:name>", scoped(checkouts_api.File, DOWNLOAD)),
    path("queries/", scoped(queries_api.Queries, QUERY)),
    path("queries/estimate/", scoped(queries_api.Estimates, QUERY)),
    path("queries/<uuid:id>/", scoped(queries_api.OneQuery, QUERY)),
    path("learning/", scoped(learning_api.Jobs, DOWNLOAD)),
    path("learning/<uuid:id>/", scoped(learning_api.OneJob, DOWNLOAD)),
    path("learning/<uuid:id>/file/", scoped(learning_api.JobFile, DOWNLOAD)),
    path("trials/", scoped(queries_api.Trials, QUERY)),
    path("trials/<uuid:id>/", scoped(queries_api.OneTrial, QUERY)),
    path("studies/<slug:slug>/budget/", scoped(budget_api.Budget, CONTRIBUTE, GET=QUERY)),
    path("studies/<slug:slug>/budget/allowances/", scoped(budget_api.Allowances, CONTRIBUTE)),
    path("studies/<slug:slug>/scripts/", scoped(budget_api.CodeReviews, CONTRIBUTE)),
    path("scripts/<uuid:id>/answer/", scoped(budget_api.CodeReviewAnswer, CONTRIBUTE)),
    path("studies/<slug:slug>/owners/", scoped(stewardship_api.Owners, CONTRIBUTE)),
    path("studies/<slug:slug>/owners/<str:name>/", scoped(stewardship_api.CoOwner, CONTRIBUTE)),
    path("studies/<slug:slug>/versions/", scoped(stewardship_api.Versions, CONTRIBUTE)),
]
