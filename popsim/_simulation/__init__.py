"""One run of a blueprint: its state, records, events and stops. Nothing here needs Mesa."""
