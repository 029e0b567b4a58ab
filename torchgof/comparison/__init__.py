"""Several models against one set of real rows."""
