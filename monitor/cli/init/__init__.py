"""Settings proposed from what some files hold. Whatever is a guess is marked CHECK."""
