"""What a solver returns: an allocation, its score and its proof."""
