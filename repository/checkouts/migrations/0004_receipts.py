import django.db.models.deletion
import django.utils.timezone
from django.conf import settings
from django.db import migrations, models

PROTECT = django.db.models.deletion.PROTECT


class Migration(migrations.Migration):
    dependencies = [
        ("checkouts", "0003_website"),
        ("studies", "0006_fill_people"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.AddField(
            "receipt",
            "person",
            models.ForeignKey("studies.person", PROTECT, null=True, related_name="lost_receipts"),
        ),
        migrations.AlterField(
            "receipt",
            "participant",
            models.ForeignKey(
                "studies.participant",
                django.db.models.deletion.CASCADE,
                null=True,
                related_name="receipts",
            ),
        ),
        migrations.AddField("receipt", "query", models.UUIDField(null=True)),
        migrations.AddField(
            "receipt",
            "user",
            models.ForeignKey(
                settings.AUTH_USER_MODEL, PROTECT, null=True, related_name="receipts"
            ),
        ),
        migrations.AlterField(
            "receipt",
            "checkout",
            models.ForeignKey("checkouts.checkout", PROTECT, null=True, related_name="receipts"),
        ),
        migrations.AlterField(
            "receipt", "created_at", models.DateTimeField(default=django.utils.timezone.now)
        ),
    ]
