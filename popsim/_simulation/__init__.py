"""One run: its plugins, records, events and stops. Nothing here needs Mesa."""
