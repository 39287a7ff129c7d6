"""Where the nodes, edges and labels of a graph go on the page."""
