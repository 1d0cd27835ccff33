"""Read what the options name: prices, sessions, sites, fleets and settings."""
