"""Extended CreditRisk+: deaths by cause, with a gamma factor for each cause."""
