"""All that looks into users' objects: what is read of them, whether they have changed, and copies."""
