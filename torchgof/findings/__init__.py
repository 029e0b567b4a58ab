"""What a finding holds, its words, and the choice of one for each fault."""
