import django.db.models.deletion
from django.db import migrations, models


def identifier() -> tuple[str, models.BigAutoField]:
    return "id", models.BigAutoField(
        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
    )


CASCADE, PROTECT = django.db.models.deletion.CASCADE, django.db.models.deletion.PROTECT


class Migration(migrations.Migration):
    dependencies = [("studies", "0004_website")]

    operations = [
        migrations.AddField("person", "withdrawn_at", models.DateTimeField(null=True)),
        migrations.AddField("person", "narrowed", models.BooleanField(default=False)),
        migrations.AddField("person", "limited_in", models.JSONField(default=list)),
        migrations.AddField("person", "widened_in", models.JSONField(default=dict)),
        # True for the studies that exist. `operations.upgrade` finishes those.
        migrations.AddField("study", "needs_upgrade", models.BooleanField(default=True)),
        migrations.AlterField("study", "needs_upgrade", models.BooleanField(default=False)),
        migrations.CreateModel(
            "Fingerprint",
            [
                identifier(),
                ("digest", models.CharField(db_index=True, max_length=32)),
                (
                    "episode",
                    models.ForeignKey(
                        "studies.episode", CASCADE, null=True, related_name="fingerprints"
                    ),
                ),
                (
                    "person",
                    models.ForeignKey(
                        "studies.person", PROTECT, null=True, related_name="fingerprints"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            "SharedRecording",
            [
                identifier(),
                ("episode", models.ForeignKey("studies.episode", CASCADE, related_name="shared")),
                (
                    "source",
                    models.ForeignKey("studies.study", PROTECT, null=True, related_name="+"),
                ),
                (
                    "person",
                    models.ForeignKey("studies.person", PROTECT, null=True, related_name="shared"),
                ),
            ],
        ),
    ]
