"""Stored files: the envelope, forms, migrations, the cache and outputs. It knows no chart."""
