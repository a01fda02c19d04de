"""What fine-tuning from one store gains, against the number of scored nights."""
