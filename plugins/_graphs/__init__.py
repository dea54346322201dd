"""What the plugins `graph` and `contacts` are built from: families of graphs, and readers of files."""
