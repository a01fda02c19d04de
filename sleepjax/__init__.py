"""Sleep staging from EEG that keeps working when the sleeper, montage or device changes."""
