from typing import Any

from django.db import migrations
from django.db.models import OuterRef, Subquery


def name_recipients(apps: Any, _: Any) -> None:
    checkout = apps.get_model("checkouts", "Checkout").objects.filter(pk=OuterRef("checkout"))
    apps.get_model("checkouts", "Receipt").objects.update(user=Subquery(checkout.values("user")))


class Migration(migrations.Migration):
    dependencies = [("checkouts", "0004_receipts")]

    operations = [migrations.RunPython(name_recipients)]
