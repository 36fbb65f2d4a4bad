from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("studies", "0006_fill_people")]

    operations = [
        migrations.AddField(
            "episode", "reader_version", models.PositiveSmallIntegerField(default=1)
        ),
        migrations.AddField(
            "episode",
            "compared_version",
            models.PositiveSmallIntegerField(db_index=True, default=1),
        ),
        migrations.AddField("episode", "sealed_changes", models.BinaryField(null=True)),
        migrations.AddField(
            "episode", "notice_due", models.BooleanField(db_index=True, default=False)
        ),
        migrations.AddField("study", "confirmed_streams", models.JSONField(default=list)),
    ]
