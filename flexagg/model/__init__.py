"""The nouns that all else works on: time, sessions, fleets, offers, schedules and prices."""
