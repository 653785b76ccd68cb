"""Problems (17) and (40) of arXiv:1302.4721 in CVXPY."""
