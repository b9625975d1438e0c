"""Deaths and exposure that are already summed by age and period."""
