"""The policy: who is in, which frame, when to search, and which source to distrust."""
