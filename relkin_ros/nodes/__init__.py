"""The ROS 2 nodes: thin wrappers around the pipeline's stages and the simulator."""
