"""Stored files: the envelope, forms, migrations and the cache. It knows no chart."""
