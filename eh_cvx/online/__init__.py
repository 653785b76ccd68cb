"""Section IV of arXiv:1302.4721: one simulator, and the policies that run in it."""
