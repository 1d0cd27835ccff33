"""What a bid expects of the coming days, from the days before."""
