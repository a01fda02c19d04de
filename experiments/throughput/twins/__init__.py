"""The benchmark's steps in PyTorch, each made from the weights of its original."""
