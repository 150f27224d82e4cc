/**:
  ros__parameters:
    dimension: 3
