"""`influence`: which nodes matter to an answer, and the effect of each piece of evidence."""
