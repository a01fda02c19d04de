"""What the loop and Grain cost beside the bare step."""
