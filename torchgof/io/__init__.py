"""From paths, datasets and frames to arrays and tables. Nothing here is statistics."""
