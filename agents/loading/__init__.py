"""What users bring: entries, models, zips, factories and files of allocations."""
