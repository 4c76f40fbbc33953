"""What a user calls on a whole series, and the choice of method."""
