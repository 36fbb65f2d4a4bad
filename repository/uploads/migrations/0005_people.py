from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [("uploads", "0004_production"), ("studies", "0006_fill_people")]

    operations = [migrations.DeleteModel("BarredFile")]  # its rows are fingerprints now
