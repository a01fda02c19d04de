"""Scripts that make the published tables. Run them from the checkout, with ``python -m``."""
