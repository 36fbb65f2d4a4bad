from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [("queries", "0003_production"), ("studies", "0006_fill_people")]

    operations = [migrations.DeleteModel("RecordingMark")]  # made again from the recordings
