"""The methods that turn epochs into estimates."""
