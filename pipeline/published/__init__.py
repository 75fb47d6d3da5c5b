"""What an output folder has published: each run's record, what changed, and the kept reports."""
