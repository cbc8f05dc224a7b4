"""What follows a Gaussian fit or stands beside it: tests of edges, and the stepwise search."""
