"""What is inside a bid: its orders' loads, why vehicles are in none, and one vehicle's story."""
