"""Where the nodes of a drawn network go."""
