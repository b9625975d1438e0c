"""The distribution of amounts that fall in by death in one period (Hirz et al., 2018)."""
