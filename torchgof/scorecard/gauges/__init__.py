"""What each aspect measures, as fitted on the real rows."""
