import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("checkouts", "0005_fill_receipts")]

    operations = [
        migrations.AlterField(
            "receipt",
            "user",
            models.ForeignKey(
                settings.AUTH_USER_MODEL, django.db.models.deletion.PROTECT, related_name="receipts"
            ),
        ),
    ]
