"""The data model: time grids, sessions, fleets, flex-offers, schedules, prices and settings."""
