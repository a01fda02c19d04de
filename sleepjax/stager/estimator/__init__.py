"""Training and prediction behind scikit-learn's interface."""
