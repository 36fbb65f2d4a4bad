"""Pages for accepting agreements, and for sending and answering proposals."""

from uuid import UUID

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.utils import timezone
from django.views.decorators.http import require_http_methods, require_POST, require_safe

from repository.access import proposals as services
from repository.access.access_by_tier import access_ranges
from repository.access.gateway import Access
from repository.accounts.services import signed_in
from repository.site.forms.fields import cleaned_or_raise, errors_on, textarea_field
from repository.studies.services import find_study, own_study


class ProposalForm(forms.Form):
    purpose = textarea_field(
        "What you want to find out, which data it needs, and how you will keep it safe",
        max_length=services.MAX_PURPOSE_LENGTH,
    )


class AnswerForm(forms.Form):
    outcome = forms.CharField()
    answer = forms.CharField(required=False, max_length=services.MAX_PURPOSE_LENGTH)
    until = forms.DateField(required=False)


@require_http_methods(["GET", "POST"])
def access(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    study = find_study(user, slug)
    form = ProposalForm(request.POST if request.method == "POST" else None, label_suffix="")
    if form.is_valid():
        with errors_on(form):
            services.send_proposal(user, slug, form.cleaned_data["purpose"])
            messages.success(request, "Your proposal is sent. You will be told of the answer.")
            return redirect("access", slug)
    found = Access.of(user, study)
    own = list(services.proposals_for(user, slug).filter(user=user))
    context = {
        "study": study,
        "access": found,
        "standings": access_ranges(found),
        "proposals": own,
        "waiting": any(proposal.state == "pending" for proposal in own),
        "form": form,
    }
    return render(request, "access/access.html", context, status=400 if form.errors else 200)


@require_POST
def accept_agreement(request: HttpRequest, slug: str) -> HttpResponse:
    chosen = (request.POST.get(name, "") for name in ("id", "digest"))
    services.accept_agreement(signed_in(request), slug, *chosen)
    messages.success(request, "You have accepted the agreement.")
    return redirect("access", slug)


@require_safe
def proposals(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    context = {
        "study": own_study(user, slug),
        "proposals": services.proposals_for(user, slug),
        "usual_end": timezone.now() + services.DEFAULT_TERM,
    }
    return render(request, "access/proposals.html", context)


@require_POST
def answer_proposal(request: HttpRequest, id: UUID) -> HttpResponse:
    data = cleaned_or_raise(AnswerForm(request.POST))
    proposal = services.answer_proposal(signed_in(request), id, **data)
    messages.success(request, f"The proposal is {proposal.state}.")
    return redirect("proposals", proposal.study.slug)
