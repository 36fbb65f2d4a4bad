"""Every route. tests/repository/test_permissions.py says who may use each."""

from django.contrib.auth import views as auth
from django.urls import include, path
from drf_spectacular.views import SpectacularAPIView
from rest_framework.negotiation import DefaultContentNegotiation

from repository.accounts import api as accounts_api
from repository.accounts import pages as accounts
from repository.checkouts import api as checkouts_api
from repository.checkouts import pages as checkouts
from repository.queries import api as queries_api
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
    path("measures/", queries_api.Measures.as_view()),
    path("studies/", studies_api.Studies.as_view()),
    path("studies/<slug:slug>/", studies_api.OneStudy.as_view()),
    path("studies/<slug:slug>/audit/", studies_api.Audit.as_view()),
    path("studies/<slug:slug>/manifest/", uploads_api.StudyManifest.as_view()),
    path("studies/<slug:slug>/uploads/", tus.Uploads.as_view()),
    path("studies/<slug:slug>/ingest/", uploads_api.Ingest.as_view()),
    path("studies/<slug:slug>/report/", uploads_api.Report.as_view()),
    path("studies/<slug:slug>/publish/", uploads_api.Publish.as_view()),
    path("uploads/<uuid:id>/", tus.Upload.as_view(), name="tus-upload"),
    path("uploads/<uuid:id>/original/", uploads_api.Original.as_view()),
    path("checkouts/", checkouts_api.Checkouts.as_view()),
    path("checkouts/preview/", checkouts_api.Preview.as_view()),
    path("checkouts/<uuid:id>/", checkouts_api.OneCheckout.as_view()),
    path("checkouts/<uuid:id>/files/<str:name>", checkouts_api.File.as_view()),
    path("queries/", queries_api.Queries.as_view()),
    path("queries/<uuid:id>/", queries_api.OneQuery.as_view()),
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
    path("upload/", uploads.upload, name="upload"),
    path("studies/<slug:slug>/", studies.study, name="study"),
    path("studies/<slug:slug>/manage/", uploads.manage, name="manage"),
    path("studies/<slug:slug>/manifest/", uploads.edit_manifest, name="edit-manifest"),
    path("studies/<slug:slug>/files/", uploads.add_file, name="add-file"),
    path("studies/<slug:slug>/publish/", uploads.publish, name="publish"),
    path("studies/<slug:slug>/delete/", uploads.delete_draft, name="delete-draft"),
    path("studies/<slug:slug>/checkout/", checkouts.new_checkout, name="new-checkout"),
    path("studies/<slug:slug>/query/", queries.new_query, name="new-query"),
    path("files/<uuid:id>/", uploads.original, name="original"),
    path("files/<uuid:id>/remove/", uploads.remove_file, name="remove-file"),
    path("checkouts/<uuid:id>/", checkouts.checkout, name="checkout"),
    path("checkouts/<uuid:id>/download/", checkouts.download, name="download"),
    path("queries/<uuid:id>/", queries.query, name="query"),
]
