"""One real delivery day: its purchase, the auction's outcome, and each vehicle's schedule."""
