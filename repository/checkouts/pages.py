from uuid import UUID

from django.http import HttpRequest, HttpResponse, StreamingHttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone
from django.views.decorators.http import require_http_methods, require_safe

from repository.accounts.services import signed_in
from repository.checkouts import services
from repository.web.downloads import stream, zipped


@require_http_methods(["GET", "POST"])
def new_checkout(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    if request.method == "POST":
        accepted = "accept_terms" in request.POST
        return redirect(
            "checkout", services.create_checkout(user, [slug], accept_terms=accepted).pk
        )
    offer = services.preview_checkout(user, [slug])
    return render(request, "checkouts/new.html", {"offer": offer, "study": offer.studies[0]})


@require_safe
def checkout(request: HttpRequest, id: UUID) -> HttpResponse:
    found = services.own_checkout(signed_in(request), id)
    context = {"checkout": found, "expired": found.expires_at <= timezone.now()}
    return render(request, "checkouts/checkout.html", context)


@require_safe
def download(request: HttpRequest, id: UUID) -> StreamingHttpResponse:
    files = services.release_files(signed_in(request), id)
    return stream(zipped(f"earshare-{id.hex[:8]}.zip", files))
