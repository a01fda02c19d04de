"""The steps as the TPU and GPU compilers see them, with no device."""
