"""Seven steps of sleepjax, timed beside PyTorch."""
