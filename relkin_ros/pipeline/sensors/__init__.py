"""From drivers' messages, through their screens, to one record for each epoch."""
