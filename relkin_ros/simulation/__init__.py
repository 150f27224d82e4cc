"""Seeded swarms and their sensors, with the truth."""
