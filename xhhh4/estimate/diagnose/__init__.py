"""What a fit says of itself: bad cells beforehand; errors, bias and problems afterwards."""
