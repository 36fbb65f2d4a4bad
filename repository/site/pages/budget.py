"""The contributor's page for the privacy budget, declared attributes and script approvals."""

from uuid import UUID

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_http_methods, require_POST

from repository.access.services import own_policy
from repository.accounts.services import signed_in
from repository.queries import budget_settings, script_approvals
from repository.site.forms.fields import cleaned_or_raise, errors_on
from repository.site.forms.queries import AllowanceForm, AttributeForm, BudgetForm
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
