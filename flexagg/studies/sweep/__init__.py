"""A sweep: vary settings, score strategies on many fleets under each, and compare them."""
