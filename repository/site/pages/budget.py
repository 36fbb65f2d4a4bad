"""Pages for the privacy budget, requests for more, declared attributes and script approvals."""

from uuid import UUID

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST

from repository.access.gateway import Access
from repository.access.services import own_policy
from repository.accounts.services import signed_in
from repository.queries import allowance_requests, budget_settings, script_approvals
from repository.queries.public_labels import labels_are_listed
from repository.site.forms.budget import AllowanceForm, AttributeForm, BudgetForm, RequestMoreForm
from repository.site.forms.fields import cleaned_or_raise, errors_on
from repository.studies.services import find_study
from repository.workflows.change_policy import declare_attribute


@require_http_methods(["GET", "POST"])
def budget(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    policy, contents = own_policy(user, slug)
    study, action = policy.study, request.POST.get("action")
    initial = {name: getattr(study, name) for name in BudgetForm.base_fields}
    form = BudgetForm(
        request.POST if action == "budget" else None, initial=initial, label_suffix=""
    )
    if action == "allowance":
        budget_settings.set_allowance(user, slug, **cleaned_or_raise(AllowanceForm(request.POST)))
    elif action == "declare":
        cleaned_or_raise(declaration := AttributeForm(request.POST))
        declare_attribute(user, slug, declaration.entry())
    elif form.is_valid():
        with errors_on(form):
            budget_settings.set_budget(user, slug, **form.cleaned_data)
    if action and not form.errors:
        messages.success(request, "Saved.")
        return redirect("budget", slug)
    context = {
        "study": study,
        "form": form,
        "ledger": (ledger := budget_settings.read_ledger(user, slug)),
        "special": list(ledger.allowances.items()),
        "labels_listed": labels_are_listed(Access.of(user, study)),
        "reviews": script_approvals.code_reviews(user, slug)[:50],
        "attributes": [
            (each.title, policy.declared.get(each.title.strip().casefold()))
            for each in contents.attributes
            if not each.identifier
        ],
    }
    return render(request, "queries/budget.html", context, status=400 if form.errors else 200)


@require_POST
def answer_review(request: HttpRequest, id: UUID) -> HttpResponse:
    approve = request.POST.get("approved") == "true"
    review = script_approvals.review_script(signed_in(request), id, approve=approve)
    messages.success(request, f"The script is {'approved' if approve else 'refused'}.")
    return redirect("budget", review.study.slug)


@require_http_methods(["GET", "POST"])
def request_more(request: HttpRequest, slug: str) -> HttpResponse:
    user = signed_in(request)
    study = find_study(user, slug)
    if study.is_owned_by(user):
        return redirect("budget", slug)
    form = RequestMoreForm(request.POST if request.method == "POST" else None, label_suffix="")
    if form.is_valid():
        with errors_on(form):
            allowance_requests.request_more(user, slug, **form.cleaned_data)
            messages.success(request, "The contributor has been asked. You will get a notice.")
            return redirect("study", slug)
    context = {
        "study": study,
        "form": form,
        "balance": (ledger := budget_settings.read_ledger(user, slug)).balance,
        "waiting": next(iter(ledger.requests), None),
    }
    return render(request, "queries/request_more.html", context, status=400 if form.errors else 200)


@require_POST
def answer_request(request: HttpRequest, id: UUID) -> HttpResponse:
    grant = request.POST.get("grant") == "true"
    study = allowance_requests.answer_request(signed_in(request), id, grant=grant)
    messages.success(request, f"The request is {'granted' if grant else 'declined'}.")
    return redirect("budget", study.slug)
