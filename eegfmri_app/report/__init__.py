"""HTML reports, and the plots that they share."""
