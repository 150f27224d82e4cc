"""The IMUs: their strapdown frames, their integrals and their faults."""
