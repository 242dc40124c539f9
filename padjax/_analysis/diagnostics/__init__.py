"""What a fit's weights and models show: balance, overlap, sensitivity and curves."""
