"""MMD, KSD and the witness function."""
