"""What is settled before any model of the errors: plain jumps, a season, and the state's scale."""
