"""From a model and its data to a report: whether they differ, by how much, and where."""
