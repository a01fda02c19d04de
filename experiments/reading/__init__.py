"""What reading long recordings and preparing many nights cost."""
