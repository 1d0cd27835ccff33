"""A replay: trade dated sessions day by day, never knowing tomorrow's, and add up what that saves."""
