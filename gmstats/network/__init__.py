"""What the network families share: edges, measures of nodes and the calls that draw them."""
